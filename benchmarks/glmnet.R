# Time glmnet as solvers.py times the others: glmnet.R (path | cv) FOLDER TOL SECONDS.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  file <- file.path(arguments[2], name)
  readBin(file, "double", file.size(file) / 8, endian = "little")
}
shape <- read("shape")
X <- if (file.exists(file.path(arguments[2], "indptr"))) {
  sparseMatrix(i = read("indices") + 1, p = read("indptr"), x = read("data"), dims = shape)
} else {
  matrix(read("data"), shape[1])
}
options <- list(
  x = quote(X), y = read("y"), lambda = read("lambdas") / shape[1],
  intercept = FALSE, standardize = FALSE
)
tol <- as.numeric(arguments[3])
if (tol > 0) options <- c(options, thresh = tol, maxit = 1e9)

times <- c()
while (length(times) == 0 || sum(times) < as.numeric(arguments[4])) {
  start <- Sys.time()
  fit <- do.call(if (arguments[1] == "cv") "cv.glmnet" else "glmnet", options)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
if (arguments[1] == "cv") fit <- fit$glmnet.fit
writeBin(as.vector(as.matrix(fit$beta)), file.path(arguments[2], "coef"), endian = "little")
cat(min(times), "\n")
