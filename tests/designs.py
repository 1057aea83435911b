"""The engine's own objects, from plain arrays."""

import numpy as np

from mrash_cli.engine.design import store
from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.store import Store
from mrash_cli.engine.genotype_matrix import TrainingGenotypes
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.regression import Regression
from mrash_cli.engine.settings import Settings


def stored(x, packed=True, scratch=None):
    result = Store(*x.shape, store.PACKED if packed else store.FLOAT, scratch)
    if packed:
        result.put_codes(0, codes.pack(x.T), codes.sample_runs(np.arange(len(x))))
    else:
        result.put_dosages(0, x.T)
    return result


def regression(x, z, team, **where):
    data, rows = stored(x, **where), np.arange(x.shape[1])
    fixed_effects, settings = FixedEffects(z, intercept=True), Settings(maf_power=0)
    return Regression(
        TrainingGenotypes(data, rows, data.moments(rows, team), team), fixed_effects, settings
    )


def projected(values, z):
    design = np.column_stack([np.ones(len(z)), z])
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
