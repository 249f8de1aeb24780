# Rscript glmnet.R FAMILY INPUT OUTPUT SEED. Both files hold doubles.
# In: the numbers of rows, columns, non-zeros (0 if dense) and columns of y; then y, and X or its triplets.
# Out: the seconds that cv.glmnet took; then, for each output, the intercept and the coefficients at lambda.min;
# then the same at lambda.1se.
suppressPackageStartupMessages(library(glmnet))
given <- as.list(setNames(commandArgs(trailingOnly = TRUE), c("family", "input", "output", "seed")))
input <- file(given$input, "rb")
take <- function(count) readBin(input, numeric(), count)
size <- take(4)
y <- drop(matrix(take(size[1] * size[4]), nrow = size[1]))
if (given$family == "cox") colnames(y) <- c("time", "status")
if (size[3] == 0) {
  X <- matrix(take(size[1] * size[2]), nrow = size[1])
} else {
  entries <- matrix(take(3 * size[3]), ncol = 3)
  X <- Matrix::sparseMatrix(entries[, 1] + 1, entries[, 2] + 1, x = entries[, 3], dims = size[1:2])
}
close(input)

set.seed(as.integer(given$seed))
warm_up <- cv.glmnet(as.matrix(mtcars[-1]), mtcars$mpg, nfolds = 3)
seconds <- system.time(fit <- cv.glmnet(X, y, family = given$family, nfolds = 5), gcFirst = FALSE)[["elapsed"]]
outputs <- lapply(c(coef(fit, s = fit$lambda.min), coef(fit, s = fit$lambda.1se)),
                  function(each) c(if (given$family == "cox") 0, each[, 1]))
writeBin(unname(c(seconds, unlist(outputs))), given$output)
