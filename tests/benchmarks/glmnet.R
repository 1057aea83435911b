# Prints the seconds that cv.glmnet takes, without the reading of the data.
# Arguments: a file of float32 dosages (variant by variant), and a file of trait values.
suppressMessages(library(glmnet))
files <- commandArgs(trailingOnly = TRUE)
y <- scan(files[2], quiet = TRUE)
x <- matrix(readBin(files[1], "double", file.size(files[1]) / 4, size = 4), length(y))
set.seed(1)
cat(system.time(cv.glmnet(x, y, standardize = FALSE))[["elapsed"]])
