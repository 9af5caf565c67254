# Saves the files of test_r.py in the working folder. It needs base R alone.
frame <- function(..., rows = 2) structure(list(...), class = "data.frame", row.names = seq_len(rows))

d <- data.frame(y = c(1.5, 2.5, 3.5, 4.5), t = c(0, 1, 0, 1))
others <- new.env()
local(envir = others, {
  d <- d
  fit <- glm(t ~ y, binomial, d)
  smooth <- ecdf(d$y)
  compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i > 1) return(function() i))
  long <- reformulate(paste0("x", 1:1500), "y")
  bytes <- as.raw(0:255)
  complex <- 1i
  primitive <- list(sum, `if`, quote(expr = ), expression(a + 1), as.environment("package:stats"))
  pointer <- methods::new("externalptr")
  object <- methods::setClass("Patient", methods::representation(age = "numeric"))(age = 1)
  itself <- environment()
  delayedAssign("later", stop("never run"), assign.env = lazy <- new.env())
})
keep <- function(file, ...) suppressWarnings(save(list = ls(others), envir = others, file = file, ...))
keep("models.rda")
keep("models_ascii.rda", ascii = TRUE)
keep("models_2.rda", version = 2)
saveRDS(mean, "function.rds")

saveRDS(frame(a = 1:3, b = 1:2, rows = 3), "unequal.rds")
saveRDS(structure(list(a = 1:3, b = 1:2), class = "data.frame"), "unequal_unnumbered.rds")
saveRDS(frame(a = 1:3), "too_long.rds")
saveRDS(frame(day = .Date(c(0, 1893456000))), "far_date.rds")
saveRDS(frame(f = structure(c(1L, 3L), levels = c("a", "b"), class = "factor")), "bad_factor.rds")

days <- c("2019-12-31", "2020-01-01", "2020-06-30", "2020-07-01")
saveRDS(data.frame(id = 1:4, day = as.POSIXct(days, tz = "Europe/Berlin")), "berlin.rds")
saveRDS(data.frame(x = 1:2, row.names = c("P1", "P2")), "named_rows.rds")
saveRDS(data.frame(x = 1:2, row.names = c("1", "205")), "numbered_rows.rds")
saveRDS(data.frame(x = 1:3)[c(3, 1), , drop = FALSE], "chosen_rows.rds")
saveRDS(frame(stay = structure(.difftime(c(36, 99), "hours"), na_values = 99)), "declared.rds")
saveRDS(frame(x = rawToChar(as.raw(c(0xc4, 0xe0))), rows = 1), "unmarked.rds", compress = FALSE)

# These are laid out as lubridate's Period and bit64's integer64 are.
period <- structure(c(0, 0), year = 0, month = 0, day = c(2, 0), hour = c(6, 12), minute = 0,
                    class = "Period")
bits <- as.raw(c(0, 0x20, 0, 0, 0, 0, 0, 1, 0x80, rep(0, 7)))
options(scipen = 10)
saveRDS(frame(
  stay = .difftime(c(36, -1), "hours"), period = period, first_visit = .Date(c(0, Inf)),
  big = structure(readBin(bits, "double", 2, endian = "big"), class = "integer64"),
  west = .POSIXct(c(0, 1), "UTC+3"), fixed = as.character(c(1e5, 1e-5)), raw = as.raw(1:2), 1:2
), "columns.rds")
