# Driven by test_from_r.py. R's own kinds of column, against lm().
source(commandArgs(TRUE)[1])
set.seed(1)
simulate <- function(n) {
  rows <- tibble::tibble(
    arm = haven::labelled(sample(1:2, n, TRUE), c(Placebo = 1, "Drug \"A\"" = 2)),
    region = haven::labelled(sample(1:3, n, TRUE), c(north = 1, south = 2, west = 3)),
    `day seen` = as.Date("2020-01-01") + sample(900, n, TRUE),
    wait = as.difftime(runif(n, 1, 50), units = "weeks"),
    stage = ordered(sample(c("I", "II", "NA"), n, TRUE), c("II", "I", "NA", "never")),
    a = as.list(seq_len(n))
  )
  rows$y <- 0.3 * (rows$arm == 2) + (rows$region == 2) + as.numeric(rows$`day seen`) / 300 + rnorm(n)
  rows$wait[3] <- NA
  rows
}
trial <- simulate(200)
external <- simulate(300)
quick <- function(...) fuse(..., eta = 0.5, criterion = "analytic", missing = "drop")
options(warn = -1)

expected <- lm(y ~ I(arm == 2) + factor(region) + `day seen` + wait + stage, trial)
run <- function(treated, external) {
  quick(y ~ arm, trial, external, "arm", treated = treated,
        adjust = ~ factor(region) + `day seen` + wait + stage)
}
by_label <- run("Drug \"A\"", external)
in_days <- external
units(in_days$wait) <- "days"
stopifnot(
  all.equal(by_label$trial_only$estimate, coef(expected)[[2]], tolerance = 1e-5),
  all.equal(run(2, in_days)$effect, by_label$effect),
  !any(grepl("Left out", by_label$warnings))
)

# An event may be named by its label too.
coded <- function(rows) {
  rows$died <- haven::labelled(1 + (rows$y > 62), c(dead = 1, alive = 2))
  rows
}
binary <- quick(died ~ arm, coded(trial), coded(external), "arm", treated = 2, event = "dead")
risks <- tapply(trial$y <= 62, as.numeric(trial$arm), mean)
stopifnot(all.equal(binary$trial_only$estimate, risks[[2]] - risks[[1]], tolerance = 0.02))

# Surv would read the 2 as the event, but here it means alive.
timed <- function() quick(Surv(y, died) ~ arm, coded(trial), coded(external), "arm", treated = 2)
stopifnot(grepl("event=", tryCatch(timed(), pycausl_fusion_input_error = conditionMessage)))

cohorts <- quick(y ~ arm, trial, list(external, simulate(100)), "arm", treated = 2)
stopifnot(
  any(grepl("sources(registry = a", cohorts$warnings, fixed = TRUE)),
  !grepl("mapping", cohorts$summary)
)
