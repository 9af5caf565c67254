# Prints lm()'s effect, and then fuse()'s when the external rows are the trial's, coded otherwise.
python <- commandArgs(TRUE)
source(system2(python, c("-m", "pycausl_fusion", "r-script"), stdout = TRUE))
labelled <- function(x, ...) structure(x, labels = c(...), class = "haven_labelled")

set.seed(1)
drug <- rep(0:1, 50)
hours <- 30 + 5 * drug + rnorm(100)
coded <- function(arm, unit) {
  stay <- .difftime(hours, "hours")
  units(stay) <- unit
  structure(list(arm = arm, stay = stay), class = "data.frame", row.names = seq_along(drug))
}
effect <- function(external, treated) {
  trial <- coded(labelled(drug + 1, Placebo = 1, Drug = 2), "hours")
  suppressWarnings(fuse(
    stay ~ arm, trial, external, "arm", treated = treated, eta = 1,
    criterion = "analytic", backend = "python", python = python
  ))$effect$estimate
}
cat(
  coef(lm(hours ~ drug))[["drug"]],
  effect(coded(factor(c("Placebo", "Drug")[drug + 1]), "mins"), "Drug"),
  effect(coded(labelled(2 - drug, Drug = 1, Placebo = 2), "days"), 2),
  sep = "\n"
)
