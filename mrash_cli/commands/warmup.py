"""``mrash warmup``: compile every kernel now, so that later jobs need not."""

import logging
from dataclasses import replace

import numpy as np

from mrash_cli.commands.fit import fit
from mrash_cli.engine.kernels.band_products import find_tagged
from mrash_cli.engine.kernels.cache import archive_paths, kernel_cache
from mrash_cli.engine.ld.band import Window, empty_bands
from mrash_cli.engine.ld.decay import Decay
from mrash_cli.engine.ld.panel_ld import Chromosome, PanelLd
from mrash_cli.engine.ld.shrinkage import LdShrinkage
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.studies.problem import StudiesProblem
from mrash_cli.engine.studies.regression import fit_studies
from mrash_cli.engine.studies.separate import SeparateStudy
from mrash_cli.engine.studies.study import PlacedStudy
from mrash_cli.engine.summary_regression import Marginal
from mrash_cli.errors import ResourceError
from mrash_cli.io.genotypes import array_genotypes
from mrash_cli.io.genotypes.text.vcf_calls import TALLIES, parse_calls
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Arrays

logger = logging.getLogger(__name__)


def _use_every_kernel() -> None:
    rng = np.random.default_rng(0)
    # Large data have kernels of their own: integers for calls, and 16 bits for dosages.
    for shape, average in (((40, 8), "on"), ((5000, 2000), "off")):
        calls = rng.integers(0, 3, shape, np.int8)
        y = rng.standard_normal(shape[0])
        options = FitOptions(out=None, spectrum="estimated", max_iter=2, average=average)  # type: ignore[arg-type]
        for genotypes in (calls, calls * np.float32(0.9)):
            fit(options, Arrays(array_genotypes(genotypes), y))
            traits = np.column_stack([y, y[::-1]])
            fit(replace(options, joint=True), Arrays(array_genotypes(genotypes), traits))
    ones = np.ones(8)
    marginal = Marginal(correlation=y[:8] / 10, n=100 * ones, variance=ones, mean=ones, noise=ones)
    (band,) = empty_bands([(8, 32)])
    places = np.arange(8)
    chromosome = Chromosome(slice(0, 8), Window(places, 32), Decay([], [], 0.01))
    panel_ld = PanelLd(band, [chromosome], 100, Team())
    panel_ld.shrink(LdShrinkage(0.9))
    settings = Settings(max_iter=2)
    regression = SeparateStudy(marginal, panel_ld, settings)
    regression.fit([None])
    # Two studies, of which neither tested the last variant.
    marginal = marginal._replace(noise=np.append(ones[1:], np.inf))
    studies = [PlacedStudy(own, 0.9, marginal, places, ones) for own in empty_bands([(8, 32)] * 2)]
    problem = StudiesProblem(studies, [regression.start.start] * 2, None, settings)
    fit_studies(problem, [0 * ones] * 2, None, lambda _: None, Team())
    panel_ld.score_variance(ones)
    find_tagged(band, 1.0, np.zeros(8, np.int32), ones, np.zeros(8, bool))
    dosages = np.empty((1, 1), np.float32)
    copies = np.empty(1, np.uint8)
    tally = np.zeros(len(TALLIES), np.int64)
    parse_calls(np.frombuffer(b"0/1\n", np.uint8), 0, -1, -1, 0, 0, dosages, copies, tally)


def warm_up() -> None:
    logger.info("Compiling the kernels.")
    logging.disable(logging.WARNING)
    try:
        _use_every_kernel()
    finally:
        logging.disable(logging.NOTSET)
    cache = kernel_cache()
    if not (archive := cache and cache.publish()):
        raise ResourceError(
            f"Can't write {archive_paths()[0]}. Set MRASH_CACHE_DIR to a folder that you can write."
        )
    logger.info("The kernels are in %s.", archive)
