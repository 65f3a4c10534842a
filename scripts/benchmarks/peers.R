# Time one R peer at its default tolerances: Rscript peers.R PEER FOLDER.
# Inputs are FOLDER/*.in and outputs FOLDER/*.out, as plain tables of numbers.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
suppressMessages(library(peer, character.only = TRUE))
input <- function(name) drop(unname(as.matrix(read.table(file.path(arguments[2], paste0(name, ".in"))))))

if (peer == "MRCE") {
  series <- input("series")
  lambda_b <- input("lambda_b")
  lambda_omega <- input("lambda_omega")
  solve <- function() {
    fit <- mrce(series[-nrow(series), ], series[-1, ], lam1 = lambda_omega, lam2 = lambda_b, method = "single")
    list(B = fit$Bhat, Omega = fit$omega)
  }
} else if (peer == "graphicalVAR") {
  series <- input("series")
  solve <- function() {
    fit <- graphicalVAR(series, verbose = FALSE)
    list(B = t(fit$beta[, -1]), Omega = fit$kappa)
  }
} else {
  S <- input("S")
  penalty <- input("penalty")
  solve <- function() {
    if (peer == "glasso") return(list(Omega = glasso(S, penalty, penalize.diagonal = FALSE)$wi))
    list(Omega = glassoFast(S, penalty * (1 - diag(nrow(S))))$wi)
  }
}

# As for the Python contenders: the best of up to five runs, within about five seconds.
times <- c()
while (length(times) < 5 && sum(times) < 5) times <- c(times, system.time(outputs <- solve())[["elapsed"]])
outputs$seconds <- max(min(times), 0.001)
if (file.exists("/proc/self/status")) {
  outputs$peak_kilobytes <- as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)))
}
for (name in names(outputs)) {
  write.table(outputs[[name]], file.path(arguments[2], paste0(name, ".out")), row.names = FALSE, col.names = FALSE)
}
