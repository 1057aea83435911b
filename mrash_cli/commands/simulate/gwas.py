"""Each variant tested by itself, as in a GWAS."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.streaming import centred
from mrash_cli.io.variants.listing import Variants


def association_tables(
    blocks: Iterator[np.ndarray], y: np.ndarray, variants: Variants, coding: Coding, binomial: bool
) -> Iterator[pa.Table]:
    """A table for each row of y, without the constant variants. Missing calls count as means.

    Log odds come from the score test, as one Newton step from no effect.
    """
    n = y.shape[1]
    deviations = y - y.mean(1, keepdims=True)
    sums = []
    for block in blocks:
        x = centred(block)
        mean = np.nansum(block, 1, float) / (~np.isnan(block)).sum(1).clip(1)
        sums.append(np.vstack([mean, np.einsum("ji,ji->j", x, x), deviations @ x.T]))
    columns = np.hstack(sums)
    varying = np.flatnonzero(columns[1] > 1e-9)
    mean, squares, *products = columns[:, varying]
    listed = variants.take(varying).to_table().rename_columns(["CHR", "POS", "ID", "EA", "NEA"])
    for values, product in zip(y, products, strict=True):
        beta = product / squares
        variance = values.var()
        sizes = {"N": n}
        if binomial:
            beta = beta / variance
            se = (variance * squares) ** -0.5
            sizes |= {"N_CASES": int(values.sum()), "N_CONTROLS": n - int(values.sum())}
        else:
            se = np.sqrt(np.maximum(n * variance - beta * product, 0) / (n - 2) / squares)
        table = dict(zip(listed.column_names, listed.columns, strict=True))
        table |= {"EAF": coding.frequency(mean), "LOG_OR" if binomial else "BETA": beta, "SE": se}
        table["P"] = np.array([math.erfc(z) for z in (np.abs(beta / se) / 2**0.5).tolist()])
        yield pa.table(table | {name: np.full(len(beta), size) for name, size in sizes.items()})
