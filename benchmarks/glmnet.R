# Time glmnet on the requests that solvers.py describes: glmnet.R (glmnet | cv.glmnet).
suppressMessages(library(glmnet))
verb <- commandArgs(trailingOnly = TRUE)[1]

options_for <- function(folder, mode, tol) {
  read <- function(name) {
    file <- file.path(folder, name)
    readBin(file, "double", file.size(file) / 8, endian = "little")
  }
  shape <- read("shape")
  X <<- if (file.exists(file.path(folder, "indptr"))) {
    sparseMatrix(i = read("indices") + 1, p = read("indptr"), x = read("data"), dims = shape)
  } else {
    matrix(read("data"), shape[1])
  }
  options <- list(
    x = quote(X), y = read("y"), lambda = read("lambdas") / shape[1],
    intercept = FALSE, standardize = FALSE
  )
  if (tol > 0) options <- c(options, thresh = tol, maxit = 1e9)
  if (read("binomial") == 1) {
    c(options, family = "binomial", type.logistic = mode)
  } else {
    c(options, type.gaussian = mode)
  }
}

measure <- function(options, folder, budget, finished_once) {
  times <- c()
  while (length(times) == 0 || sum(times) < budget) {
    start <- Sys.time()
    fit <- do.call(verb, options)
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    file.create(finished_once)
  }
  if (verb == "cv.glmnet") fit <- fit$glmnet.fit
  writeBin(as.vector(as.matrix(fit$beta)), file.path(folder, "coef"), endian = "little")
  min(times)
}

# The attempt is a fork, so that it can be ended if its first run passes the limit.
attempt <- function(folder, mode, tol, budget, limit) {
  options <- options_for(folder, mode, tol)
  finished_once <- tempfile()
  job <- parallel::mcparallel(measure(options, folder, budget, finished_once))
  result <- parallel::mccollect(job, wait = FALSE, timeout = limit)
  if (is.null(result) && !file.exists(finished_once)) {
    tools::pskill(job$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(job))
    return(Inf)
  }
  if (is.null(result)) result <- parallel::mccollect(job)
  if (is.numeric(result[[1]])) result[[1]] else NaN
}

# The first call loads the methods of the Matrix package.
invisible(as.matrix(glmnet(matrix(rnorm(200), 20), rnorm(20))$beta))
input <- file("stdin", "r")
while (length(request <- readLines(input, 1)) > 0) {
  fields <- strsplit(request, "\t")[[1]]
  numbers <- as.numeric(fields[3:5])
  cat("seconds", attempt(fields[1], fields[2], numbers[1], numbers[2], numbers[3]), "\n")
  flush(stdout())
}
