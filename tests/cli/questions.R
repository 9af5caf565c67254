# Driven by test_from_r.py, which compares each table that is kept here with Python's.
source(commandArgs(TRUE)[1])
trial <- read.csv("trial.csv")
external <- read.csv("external.csv")
keep <- function(name, table) write.csv(table, paste0(name, ".csv"), row.names = FALSE)
options(warn = -1)

studies <- data.frame(study = "old", events = 40L, exposure = 70)
given <- list(registry = external, papers = published(studies))
result <- fuse(survival::Surv(time, state == 2) ~ T, trial, given, "T",
               adjust = ~ C + splines::ns(Z, 2), families = c(time = "exponential"), horizon = 3,
               eta = c(old = 0.2, registry = 0.5), criterion = "analytic",
               scale = "risk_ratio", at = 2, level = 0.9)
keep("effect", result$effect)
keep("confint", confint(result, level = 0.8))
keep("risk", risk(result, c(0, 0.2), "treated"))
keep("sensitivity", sensitivity(result, etas = 0.1, shifts = 0.3, source = "registry"))
keep("check", check_fit(result))
keep("probability", data.frame(p = probability(result, below = 1)))
pdf(NULL)
keep("curve", plot(result))

plain <- fuse(Y ~ T, trial, external, "T", criterion = "analytic", max_type_1_error = 0.1)
keep("compare", compare(plain, c("normalised power prior", "robust MAP"),
                        hyperparameters = list(power_shapes = c(1, 9), tau_scale = 0.05)))
keep("design", design(Y ~ T, external, "T", 0.3, n = 200, bias = c(0, 0.1), arm = "both",
                      level = 0.9, share = "effect"))
keep("weigh", weigh_external(trial, external, formula = "~ Z + I(Z^2)", name = "w"))
keep("match", match_external(trial[1:100, ], external, ~Z, k = 2, exact = "C"))
