"""Prints the seconds of adelie's lasso, by five-fold cross-validation and then on all samples.

It runs in adelie's own environment: python adelie_lasso.py X.npy Y.npy THREADS
"""

import sys
import time

import adelie
import numpy as np

calls, y, threads = np.asfortranarray(np.load(sys.argv[1])), np.load(sys.argv[2]), int(sys.argv[3])
file = adelie.io.snp_unphased(f"{sys.argv[1]}.snpdat")
file.write(calls, n_threads=threads)
start = time.perf_counter()
x, glm = adelie.matrix.snp_unphased(file, n_threads=threads), adelie.glm.gaussian(y)
options = {"n_threads": threads, "progress_bar": False}
folds = adelie.cv_grpnet(x, glm, seed=1, **options)
folds.fit(x, glm, **options)
print(time.perf_counter() - start)
