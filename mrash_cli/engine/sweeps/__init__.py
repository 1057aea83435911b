"""One pass of updates over all blocks of columns, for several traits or chains at once.

Each kind of data has a module that brings X'r to a block and takes its changes back. What happens
in the block is the same for all of them: see ``updates``.
"""

from functools import singledispatch

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.sweeps import banded, genotypes
from mrash_cli.engine.sweeps.effects import Effects, Plan


@singledispatch
def sweep(
    design: Design, blocks: Blocks, effects: Effects, residuals: np.ndarray, plan: Plan
) -> None:
    """Update ``effects`` and ``residuals`` in place. Both have a row for each trait or chain."""
    raise NotImplementedError(type(design))


sweep.register(genotypes.GenotypeDesign, genotypes.sweep)
sweep.register(banded.BandedDesign, banded.sweep)
