# Time mlGraphicalVAR with GRID levels of each penalty: Rscript subjects.R FOLDER GRID.
# FOLDER/series.in has a subject's number, then the nodes. Outputs stack the subjects' matrices.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
grid <- as.integer(arguments[2])
suppressMessages(library(graphicalVAR))
series <- read.table(file.path(folder, "series.in"))
seconds <- system.time(
  fit <- mlGraphicalVAR(series, vars = names(series)[-1], idvar = "V1", nLambda = grid, verbose = FALSE)
)[["elapsed"]]
outputs <- list(
  B = do.call(rbind, lapply(fit$subjecResults, function(own) t(own$beta[, -1]))),
  Omega = do.call(rbind, lapply(fit$subjecResults, function(own) own$kappa)),
  shared_B = t(fit$fixedResults$beta[, -1]),
  shared_Omega = fit$fixedResults$kappa,
  seconds = seconds
)
for (name in names(outputs)) {
  write.table(outputs[[name]], file.path(folder, paste0(name, ".out")), row.names = FALSE, col.names = FALSE)
}
