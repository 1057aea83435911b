"""``mrash warmup``: compile every kernel now, so that later jobs need not."""

import logging

import numpy as np

from mrash_cli.commands.fit import fit
from mrash_cli.engine.kernels.cache import archive_paths, kernel_cache
from mrash_cli.engine.kernels.vcf_calls import parse_calls
from mrash_cli.errors import ResourceError
from mrash_cli.io.genotypes import array_genotypes
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Arrays

logger = logging.getLogger(__name__)


def warm_up() -> None:
    rng = np.random.default_rng(0)
    calls, y = rng.integers(0, 3, (40, 8)), rng.standard_normal(40)
    one_sample = np.empty((1, 1), np.float32), np.empty(1, np.uint8)
    logger.info("Compiling the kernels.")
    logging.disable(logging.WARNING)
    try:
        for genotypes in (calls, calls + rng.random(calls.shape)):
            options = FitOptions(out=None, spectrum="estimated", max_iter=2)
            fit(options, Arrays(array_genotypes(genotypes), y))
        parse_calls(np.frombuffer(b"0/1\n", np.uint8), 0, -1, *one_sample)
    finally:
        logging.disable(logging.NOTSET)
    cache = kernel_cache()
    if not (archive := cache and cache.publish()):
        raise ResourceError(
            f"Can't write {archive_paths()[0]}. Set MRASH_CACHE_DIR to a folder that you can write."
        )
    logger.info("The kernels are in %s.", archive)
