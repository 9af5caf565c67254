test_that("matching and weighing balance the rows, and keep R's columns", {
  needs_python()
  older <- transform(simulated(900, 0, 4, older = 4), seen = as.Date("2020-01-01") + 1:900)
  matched <- quietly(match_external(trial, older, ~ age, exact = "site"))
  expect_equal(matched, older[rownames(matched), ], ignore_attr = "balance")
  expect_equal(table(matched$site), table(trial$site))
  expect_lt(abs(mean(matched$age) - mean(trial$age)), 0.5)
  expect_draws(attr(matched, "balance"))

  weighted <- quietly(weigh_external(trial, older, ~ age + site))
  expect_equal(weighted.mean(weighted$age, weighted$weight), mean(trial$age), tolerance = 1e-6)
  pooled <- quick(gain ~ arm, trial, weighted, "arm", weights = "weight", eta = 1)
  both <- rbind(cbind(trial, weight = 1), weighted[c(names(trial), "weight")])
  expect_equal(pooled$effect$estimate, coef(lm(gain ~ arm, both, weights = weight))[["arm"]],
               tolerance = 0.1)
})

test_that("a design's power alone is the t test's", {
  needs_python()
  plan <- quietly(design(gain ~ arm, controls, "arm", 0.4, n = c(200, 300), bias = 0, power = 0.8))
  expected <- power.t.test(plan$n / 2, 0.4, sd(controls$gain))$power
  expect_equal(plan$power_alone, expected, tolerance = 0.02)
  expect_equal(attr(plan, "sample_size")$n_alone,
               2 * power.t.test(NULL, 0.4, sd(controls$gain), power = 0.8)$n, tolerance = 0.02)
  expect_draws(plan)
})

test_that("setup_python remembers a Python that works, and no other", {
  needs_python()
  old <- Sys.getenv("R_USER_CONFIG_DIR")
  Sys.setenv(R_USER_CONFIG_DIR = tempfile())
  on.exit(Sys.setenv(R_USER_CONFIG_DIR = old))
  expect_error(setup_python("./none"), "no Python at")
  expect_false(file.exists(remembered()))
  python <- suppressMessages(setup_python(Sys.getenv("PYCAUSL_FUSION_PYTHON")))
  expect_equal(command("")[1], python)
})
