# Time one chain of ppmSuite's gaussian_ppmx. Arguments: folder, warm-up, draws, seed.
# The folder holds patients.csv, and new.csv if predictions are wanted.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
counts <- as.integer(arguments[2:4])

read_covariates <- function(table) {
  for (name in grep("^categorical", names(table), value = TRUE)) {
    table[[name]] <- factor(table[[name]])
  }
  table[names(table) != "y"]
}
patients <- read.csv(file.path(folder, "patients.csv"))
new_path <- file.path(folder, "new.csv")
new <- if (file.exists(new_path)) read_covariates(read.csv(new_path))

set.seed(counts[3])
# The similarities are ours: Dirichlet weight 0.02, and a normal-inverse-chi-square with kappa 0.1,
# 4 degrees of freedom and scale 0.25, which is InvGamma(2, 0.5).
seconds <- system.time(
  fit <- ppmSuite::gaussian_ppmx(
    patients$y, read_covariates(patients), Xpred = new, M = 1, consim = 2,
    simParms = c(0, 0.25, 0.1, 0.1, 4, 0.02, 1), modelPriors = c(0, 100, 1, 10),
    draws = counts[1] + counts[2], burn = counts[1], thin = 1
  )
)[["elapsed"]]

writeLines(format(c(seconds, mean(fit$nclus))), file.path(folder, "summary.txt"))
if (!is.null(new)) write.csv(fit$rbpred, file.path(folder, "means.csv"), row.names = FALSE)
