"""Reading VCF and BGEN beside plink2 --make-pgen, and how the cost grows with the file.

From the tests folder: python -m benchmarks.reading [SAMPLES VARIANTS]
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.running import OUT, WORK

FORMATS = {
    "VCF calls": ("", "vcf bgz", "--vcf {}.vcf.gz"),
    "VCF dosages": ("dosage-freq=0.3", "vcf bgz vcf-dosage=DS-force", "--vcf {}.vcf.gz dosage=DS"),
    "BGEN": ("dosage-freq=0.3", "bgen-1.2 bits=8 ref-first", "--bgen {}.bgen ref-first"),
}
# A whole process, from its imports to the last genotype.
READ = """
import sys
import numpy as np
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.genotypes.streaming import BLOCK_BYTES
genotypes = open_genotypes(**{sys.argv[1][2:]: [sys.argv[2]]})
for _ in genotypes.blocks(np.arange(len(genotypes.variants)), BLOCK_BYTES):
    pass
"""


def arguments_for(name, samples, variants):
    """plink2's, for a file that is made once and kept."""
    dummy, export, reading = FORMATS[name]
    prefix = WORK / f"reading-{name.replace(' ', '-')}-{samples}x{variants}"
    arguments = [word.format(prefix) for word in reading.split()]
    if not Path(arguments[1]).exists():
        words = f"--dummy {samples} {variants} 0.01 acgt {dummy} --seed 1 --export {export}"
        command = ["plink2", *words.split(), "--memory", "2000", "--out", prefix]
        subprocess.run(command, check=True, capture_output=True)
    return arguments


def cost(*words):
    """Processor seconds, which other work on the machine changes least, and peak megabytes."""
    words = list(map(str, words))
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    _, status, used = os.wait4(os.posix_spawnp(words[0], words, os.environ, file_actions=quiet), 0)
    if status:
        sys.exit(f"{words[0]} failed.")
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return used.ru_utime + used.ru_stime, megabytes


def main(samples=10_000, variants=20_000):
    WORK.mkdir(parents=True, exist_ok=True)
    cost(sys.executable, "-c", READ, *arguments_for("VCF calls", 10, 10))  # Compiles the parser.
    print("| Format | Size | mrash | plink2 | Ratio |\n|---|---|---|---|---|")
    for name in FORMATS:
        for count in (variants // 10, variants):
            arguments = arguments_for(name, samples, count)
            ours, megabytes = cost(sys.executable, "-c", READ, *arguments[:2])
            theirs, _ = cost("plink2", *arguments, "--make-pgen", "--threads", 1, "--out", OUT)
            print(
                f"| {name} | {samples:,} × {count:,} | {ours:.1f} s, {megabytes:.0f} MB "
                f"| {theirs:.1f} s | {ours / theirs:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
