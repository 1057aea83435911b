"""Every size of data at which the algorithm changes. docs/method.md has them as a table.

n counts samples and p variants. Each limit trades time against accuracy, and none depends on the
machine, the number of threads or the prior. Like ``settings``, this module is quick to import.
"""

import math
from dataclasses import replace

from mrash_cli.engine.settings import Settings

# Samples. Averaging triples the time, and gains less as n grows: 0.005 of r² at 12,000.
AVERAGED_UP_TO = 20_000
# The chains get this many updates of an effect in all, within these limits on their sweeps. Few
# variants are in closer LD and cheap to sweep, so they get the most.
_CHAIN_UPDATES, _CHAIN_SWEEPS = 1.6e6, (120, 320)
_JOINT_SHARE = 0.75  # Of those sweeps, for a joint fit, whose sweeps cost more.
# Samples. Up to here a draw of the genetic covariances costs little beside a sweep, and is most
# needed, since they are least certain.
_CHEAP_PRODUCTS_UP_TO = 1000
_GWAS_CHAIN_UPDATES, _GWAS_CHAIN_SWEEPS = 3e6, (60, 200)
_STUDIES_CHAIN_UPDATES, _STUDIES_CHAIN_SWEEPS = 5e6, (48, 280)
# n, and n²p. Up to both, the exact eigenvalues of XX' (the spectrum) take about a second. In long
# LD they are more accurate than estimated ones.
_EXACT_SAMPLES, _EXACT_WORK = 2000, 1e10
_EXACT_GWAS_VARIANTS = 1000
# n x p. For a larger gene, averaging and an exact spectrum take five times as long and gain 0.001.
_LARGE_GENE = 1e5
# n x p. From here a quick spectrum is tried first, which takes a third of the passes.
QUICK_SPECTRUM_FROM = 1e8
# Probes are the random vectors from which a spectrum is estimated. One adds as much variance to the
# estimate of τ as the trait's own sampling does, so the mean of four adds a quarter. From
# min(n, p) = 5,000 that variance is too small to matter, and one is enough.
_PROBED_DIMENSIONS, _MOST_PROBES = 5000, 4
# n x p. Integer products, and dosages in 16 bits, save time and memory. Fewer genotypes cost
# little of either, so they stay in single precision, which is more exact.
INTEGER_PRODUCTS_FROM, SHORT_DOSAGES_FROM = 1e6, 1e7
# Blocks that are updated together, and the samples and variants needed for each of their columns.
MAX_GROUP, _ROOM_PER_COLUMN = 16, 7
# For a band of LD and its solver. Beyond it the window is shortened, and then only tags are fitted.
MAX_LD_BYTES = 4.5e9


def is_averaged(settings: Settings, n: int) -> bool:
    """For genotypes. Summary statistics are averaged at any size, unless that is switched off."""
    return settings.average == "on" or (settings.average == "auto" and n <= AVERAGED_UP_TO)


def chain_sweeps(p: int) -> int:
    """The sweeps that are averaged, over all chains, in a fit from genotypes."""
    return _within(_CHAIN_UPDATES / p, _CHAIN_SWEEPS)


def joint_chain_sweeps(n: int, p: int) -> int:
    """The same for several traits in one model, which needs chains at any size."""
    fewest = _CHAIN_SWEEPS[0]
    return max(int(_JOINT_SHARE * chain_sweeps(p)), fewest) if n <= AVERAGED_UP_TO else fewest // 2


def sweeps_per_covariance(n: int) -> int:
    """Sweeps of a joint fit between two draws of its genetic covariances."""
    return 1 if n <= _CHEAP_PRODUCTS_UP_TO else 2


def joint_burn_in(n: int) -> int:
    """In sweeps. The longer one gains 0.003 of r² for a scarce trait beside a sparse one."""
    return 30 if n <= _CHEAP_PRODUCTS_UP_TO else 45


def gwas_chain_sweeps(p: int) -> int:
    return _within(_GWAS_CHAIN_UPDATES / p, _GWAS_CHAIN_SWEEPS)


def studies_chain_sweeps(p: int) -> int:
    """The same for several studies in one model."""
    return _within(_STUDIES_CHAIN_UPDATES / p, _STUDIES_CHAIN_SWEEPS)


def studies_burn_in(p: int) -> int:
    """In sweeps. The longest gains 0.003 of r² for studies of one ancestry."""
    return _within(studies_chain_sweeps(p) / 4, (20, 60))


def studies_sweeps_per_covariance(studies: int, p: int) -> int:
    """A draw of the genetic covariances takes as long as a sweep for every two studies.

    The shortest chains draw them half as often, which saves a seventh of their time and
    loses 0.001 of r².
    """
    return studies * (2 if studies_chain_sweeps(p) == _STUDIES_CHAIN_SWEEPS[0] else 1)


def _within(sweeps: float, limits: tuple[int, int]) -> int:
    return int(min(max(sweeps, limits[0]), limits[1]))


def has_exact_spectrum(settings: Settings, n: int, p: int) -> bool:
    if settings.spectrum == "auto":
        return n <= _EXACT_SAMPLES and n * n * p <= _EXACT_WORK
    return settings.spectrum == "exact"


def gwas_has_exact_spectrum(settings: Settings, p: int) -> bool:
    if settings.spectrum == "auto":
        return p <= _EXACT_GWAS_VARIANTS
    return settings.spectrum == "exact"


def gene_settings(settings: Settings, n: int, p: int) -> Settings:
    """For a gene with p variants in its window: what "auto" means if thousands are to be fitted."""
    if n * p <= _LARGE_GENE:
        return settings
    average = "off" if settings.average == "auto" else settings.average
    spectrum = "estimated" if settings.spectrum == "auto" else settings.spectrum
    return replace(settings, average=average, spectrum=spectrum)


def probe_count(n: int, p: int) -> int:
    """The number of random vectors from which a spectrum is estimated."""
    return min(math.ceil(_PROBED_DIMENSIONS / min(n, p)), _MOST_PROBES)


def block_size(n: int) -> int:
    """Variants in a block. More hold more LD, but their algebra must stay cheap beside X'r."""
    return 32 if n < 1000 else 64


def group_size(n: int, p: int) -> int:
    """Blocks that are updated from the same residual, so that threads wait for each other less.

    Blocks from far apart are nearly independent, as long as there are few enough of them.
    """
    room = min(n, p) // (_ROOM_PER_COLUMN * block_size(n))
    return max(1, min(room, MAX_GROUP))


def mixture_tolerance(usual: float, observations: int) -> float:
    """The gain in the ELBO, per observation and iteration, below which a default fit stops.

    It rises from ``usual`` to ten times that between 10,000 and 60,000 observations: the last steps
    of a large study only trade effects between neighbours. It is at least 0.01 for all observations
    together, since a small study's prior can drift for ever with smaller gains.
    """
    growth = min(max(observations / 10_000, 1) ** 1.3, 10)
    return max(usual * growth, 0.01 / observations)
