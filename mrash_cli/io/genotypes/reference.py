"""The sites that a VCF leaves out because its samples have the reference allele there."""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.genotypes.source import Gap, Rows, Source, Values, batches
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.compression import byte_chunks
from mrash_cli.io.variants.listing import Variants


class ReferenceSource(Source):
    """Genotypes for sites that a VCF omits: a dosage of 0, or missing within a gVCF's gaps."""

    def __init__(
        self, samples: Samples, variants: Variants, gaps: Sequence[Gap], ploidy: int | None
    ) -> None:
        self.samples = samples
        self.variants = variants
        self.ploidy = ploidy
        self._uncalled: dict[int, list[Rows]] = {}
        by_chromosome = variants.rows_by_chromosome()
        for gap in gaps:
            if found := by_chromosome.get(variants.chromosome_key(gap.chromosome)):
                rows, positions = found
                first, stop = np.searchsorted(positions, [gap.start, gap.end + 1])
                for row in rows[first:stop].tolist():
                    self._uncalled.setdefault(row, []).append(gap.samples)

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for batch in batches(rows, max_bytes, 4 * len(self.samples)):
            dosages = np.zeros((len(batch), len(self.samples)), np.float32)
            for place, row in enumerate(batch.tolist()):
                for samples in self._uncalled.get(row, ()):
                    dosages[place, samples] = np.nan
            yield dosages


def reference_bases(path: PathLike, variants: Variants, lengths: np.ndarray) -> list[str]:
    """For each variant, ``lengths`` bases of a FASTA file from its position on, or "" if absent."""
    bases = [""] * len(variants)
    by_chromosome = variants.rows_by_chromosome()
    longest = int(lengths.max(initial=1))
    for name, start, piece in _sequence_pieces(path):
        if found := by_chromosome.get(variants.chromosome_key(name)):
            rows, positions = found
            near = slice(*np.searchsorted(positions, [start + 2 - longest, start + len(piece) + 1]))
            for row, position in zip(rows[near].tolist(), positions[near].tolist(), strict=True):
                first = position - 1 - start
                wanted = piece[max(first, 0) : max(first + lengths[row], 0)]
                bases[row] += wanted.decode("latin-1").upper()
    return bases


def _sequence_pieces(path: PathLike) -> Iterator[tuple[str, int, bytes]]:
    """Yield a FASTA file in pieces: the sequence's name, the offset in it, and the bases."""
    name = None
    start = 0
    title = None
    for chunk in byte_chunks(path):
        chunk = chunk.replace(b"\r", b"\n").removeprefix(codecs.BOM_UTF8)
        while chunk:
            if title is not None:
                more, end, chunk = chunk.partition(b"\n")
                title += more
                if len(title) > limits.MAX_LINE_BYTES:
                    raise InputError(
                        f"{path}: a sequence's title is longer than the limit of "
                        f"{limits.MAX_LINE_BYTES:,} bytes. Check that this is a FASTA file."
                    )
                if end:
                    name = (title.decode("latin-1").split(None, 1) or [""])[0]
                    start = 0
                    title = None
                continue
            piece, mark, chunk = chunk.partition(b">")
            if piece := piece.translate(None, b"\n "):
                if name is None:
                    raise InputError(
                        f"{path} is not a FASTA file: it does not start with '>'. "
                        "--absent-is-ref takes a1, a2 or the reference genome."
                    )
                yield name, start, piece
                start += len(piece)
            title = b"" if mark else None
