# Prints the held-out risks of cv.glmnet's logistic lasso, and then those of its ridge.
# Arguments: a file of float32 dosages (variant by variant), and a table of outcomes and folds.
suppressMessages(library(glmnet))
files <- commandArgs(trailingOnly = TRUE)
data <- read.table(files[2], col.names = c("y", "fold"))
x <- matrix(readBin(files[1], "double", file.size(files[1]) / 4, size = 4), nrow(data))
for (alpha in c(1, 0)) {
  if (alpha == 0) {  # Ridge is the same on principal components, and far quicker.
    spectrum <- eigen(tcrossprod(scale(x, scale = FALSE)), symmetric = TRUE)
    x <- spectrum$vectors %*% diag(sqrt(pmax(spectrum$values, 0)))
  }
  risks <- numeric(nrow(data))
  for (fold in unique(data$fold)) {
    test <- data$fold == fold
    set.seed(1)
    model <- cv.glmnet(x[!test, ], data$y[!test], family = "binomial", alpha = alpha,
                       standardize = FALSE, nfolds = 5,
                       lambda.min.ratio = if (alpha) 1e-2 else 1e-6)
    risks[test] <- predict(model, x[test, ], s = "lambda.min", type = "response")
  }
  cat(risks, "\n")
}
