test_that("a list is imputed sets or sources, by its names", {
  kind <- function(external, given = trial) external_data(external, "gain", given)$kind
  two <- list(controls, controls)
  expect_equal(kind(controls), "sets")
  expect_equal(kind(two), "sets")
  expect_equal(kind(setNames(two, 1:2)), "sets")
  expect_equal(kind(setNames(two, c("imp1", "imp2"))), "sets")
  expect_equal(kind(setNames(two, c("a", "b")), list(a = trial, b = trial)), "sets")
  expect_equal(kind(setNames(two, c("2019", "2020"))), "either")
  expect_equal(kind(sources(`1` = controls, `2` = controls)), "sources")
  expect_equal(kind(list(a = two, b = published(n = 10, events = 2))), "sources")
  expect_error(kind(list(controls, published(n = 10, events = 2))), "a name for each")
  expect_error(sources(a = controls, a = controls), "name of its own")
})

test_that("formulas become text, and are not evaluated", {
  model <- model_of(survival::Surv(t, s == "dead") ~ arm, trial, "arm")
  expect_equal(model[c("outcome", "event")], list(outcome = "Surv(t, s) ~ arm", event = "dead"))
  expect_error(model_of(Surv(t, s == 2) ~ arm, trial, "arm", event = 1), "Keep one")
  expect_equal(term_text(~ stop("run") + `a b`, "adjust"), '~stop("run") + `a b`')
  expect_error(term_text(gain ~ age, "adjust"), class = "pycausl_fusion_input_error")
  expect_equal(piecewise(c(0.5, 2)), "piecewise(cuts=[0.5, 2])")
})

test_that("groups come back with the trial's types", {
  rows <- data.frame(site = factor("b", c("b", "a")), day = as.Date("2020-01-02"))
  groups <- data.frame(site = "b", day = "2020-01-02T00:00:00")
  expect_identical(with_levels(groups, rows, c("site", "day")), rows)
})

test_that("only the columns that are named leave R", {
  analysis <- list(model = model_of(gain ~ arm, trial, "arm", adjust = ~age), trial = trial,
                   external = controls)
  sent <- request_of(analysis)$trial[[1]]
  expect_identical(sent$age, trial$age)
  expect_identical(sent$site, rep(NA, nrow(trial)))
  expect_true(all(is.na(data_sets(trial, "trial", "gain ~ stage")[[1]]$age)))
})

test_that("Python does not inherit the system's folders from R's library path", {
  skip_on_os(c("windows", "mac"))
  old <- Sys.getenv("LD_LIBRARY_PATH")
  on.exit(Sys.setenv(LD_LIBRARY_PATH = old))
  ours <- "/usr/lib/R/lib:/usr/lib/x86_64-linux-gnu:/opt/mine"
  Sys.setenv(LD_LIBRARY_PATH = ours)
  expect_equal(run_python("printenv", "LD_LIBRARY_PATH", stdout = TRUE), "/usr/lib/R/lib:/opt/mine")
  expect_equal(Sys.getenv("LD_LIBRARY_PATH"), ours)
})
