# Without the Python side these tests skip, unless a Python was named for them.
has_python <- nzchar(Sys.getenv("PYCAUSL_FUSION_PYTHON")) ||
  !inherits(try(suppressMessages(setup_python()), silent = TRUE), "try-error")
needs_python <- function() skip_if_not(has_python, "needs Python with pycausl_fusion")

simulated <- function(n, treated, seed, older = 0) {
  set.seed(seed)
  data <- data.frame(arm = rbinom(n, 1, treated), age = rnorm(n, 60 + older, 8),
                     site = factor(sample(c("north", "south"), n, TRUE), c("south", "north")))
  data$gain <- 0.3 * data$arm + 0.05 * data$age + rnorm(n)
  data
}
trial <- simulated(200, 0.5, 1)
controls <- simulated(400, 0, 2)

quietly <- function(code) suppressWarnings(code, classes = "pycausl_fusion_warning")
quick <- function(...) quietly(fuse(..., criterion = "analytic", backend = "python"))

expect_draws <- function(x) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  before <- graphics::par("mfrow", "mar")
  expect_silent(plot(x))
  expect_equal(graphics::par("mfrow", "mar"), before)
}
