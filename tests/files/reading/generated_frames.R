# Saves random data frames in the working folder, each with what R itself says that it holds.
# Line j of <i>.txt is column j: its name, its kind, and each value, with tabs between them.
set.seed(1)
gaps <- function(x) {
  if (runif(1) < 0.6) x[runif(length(x)) < 0.3] <- NA
  x
}
pick <- function(x, n) x[sample.int(length(x), n, TRUE)]
# Lengths of 9, and tabs, look like the start of a string in the file.
words <- c("a", "NA", "Z\u00fcrich", "\u7537\u6027", "nine long", "x\ty", "0\t0", "\"q\"\\?", "b\nc",
           strrep("w", 265), strrep("v", 4105), "\U0001F600")
western <- c("\u00e9", "Malm\u00f6", "plain")
moments <- function(n, zone) .POSIXct(round(runif(n, -6e8, 2.1e9) * 4) / 4, zone)
zones <- c("UTC", "Europe/Berlin", "America/Los_Angeles", "Asia/Kolkata", "Pacific/Auckland", "")
makers <- list(
  double = function(n) gaps(rnorm(n) * 10^sample(-8:8, 1)),
  special = function(n) pick(c(Inf, -Inf, NaN, NA, 0, 1e308), n),
  integer = function(n) gaps(pick(c(-3L, 0L, 9L, .Machine$integer.max, -.Machine$integer.max), n)),
  rising = function(n) (from <- sample(-9:9, 1)):(from + n - 1),
  falling = function(n) (from <- sample(-9:2023, 1)):(from - n + 1),
  falling_double = function(n) as.numeric(n:1),
  falling_large = function(n) 3e9:(3e9 - n + 1),
  sorted = function(n) sort(runif(n), decreasing = runif(1) < 0.5),
  sorted_text = function(n) sort(pick(letters, n)),
  logical = function(n) gaps(runif(n) < 0.5),
  text = function(n) gaps(pick(words, n)),
  identifier = function(n) gaps(paste0("id", sample.int(1e6, n))),
  latin1 = function(n) gaps(iconv(pick(western, n), "UTF-8", "latin1")),
  mixed = function(n) gaps(pick(c(western, iconv(western, "UTF-8", "latin1"), words[4]), n)),
  spelt = function(n) as.character(gaps(pick(c(1e5, 123456, 1e-4, 1 / 3, -2.5, 1e15, 0, NaN), n))),
  spelt_random = function(n) as.character(signif(rnorm(n) * 10^pick(-9:13, n), pick(1:12, n))),
  spelt_whole = function(n) as.character(gaps(pick(c(100000L, 120000L, -7L, 0L, 2000000000L), n))),
  spelt_falling = function(n) as.character(n:1),
  factor = function(n) factor(gaps(pick(words[1:4], n)), rev(words[1:5])),
  ordered = function(n) ordered(gaps(pick(c(10, 2, 1e5), n))),
  factor_with_na = function(n) addNA(factor(gaps(pick(letters[1:3], n)))),
  date = function(n) .Date(gaps(pick(c(-200000, -1, 0, 19782, 2932896), n))),
  whole_date = function(n) .Date(19782:(19782 - n + 1)),
  moment = function(n) gaps(moments(n, sample(zones, 1))),
  broken_down = function(n) as.POSIXlt(gaps(moments(n, sample(zones, 1)))),
  duration = function(n) {
    .difftime(gaps(rexp(n) * 50), sample(c("secs", "mins", "hours", "days", "weeks"), 1))
  },
  as_is = function(n) I(gaps(pick(letters, n))),
  named = function(n) stats::setNames(runif(n), pick(letters, n)),
  scaled = function(n) scale(runif(n), scale = FALSE),
  tabulated = function(n) tapply(runif(n), seq_len(n), sum)
)

hex <- function(text) vapply(enc2utf8(text), function(x) paste(charToRaw(x), collapse = ""), "")
described <- function(x) {
  shown <- if (is.factor(x) || is.character(x)) {
    c(if (is.ordered(x)) "ordered" else if (is.factor(x)) "factor" else "text", hex(as.character(x)))
  } else if (inherits(x, "Date")) {
    c("moment", format(x, "%4Y-%m-%d 00:00:00.00"))
  } else if (inherits(x, "POSIXt")) {
    c("moment", format(x, "%F %H:%M:%OS2"))
  } else if (inherits(x, "difftime")) {
    c("duration", sprintf("%a", as.numeric(x, units = "days")))
  } else {
    c(if (is.logical(x)) "logical" else "number", sprintf("%a", as.numeric(x)))
  }
  replace(shown, c(FALSE, is.na(if (is.factor(x)) as.character(x) else x)), "-")
}

for (i in seq_len(as.integer(commandArgs(TRUE)))) {
  n <- sample(c(1, 2, 3, 7, 47, 48, 130, 700), 1)
  kinds <- sample(names(makers), 8)
  columns <- lapply(makers[kinds], function(make) make(n))
  d <- structure(columns, class = "data.frame", row.names = .set_row_names(n))
  if (i %% 5 == 0) d <- d[sample.int(n), ]
  path <- paste0(i, ".rds")
  version <- if (i %% 4 == 0) 2 else 3
  compress <- pick(list(FALSE, TRUE, "bzip2", "xz"), 1)[[1]]
  switch(
    i %% 7 + 1,
    save(d, file = path, version = version, compress = compress),
    saveRDS(d, path, ascii = NA, version = version),
    writeBin(serialize(d, NULL, xdr = FALSE, version = version), path),
    save(d, file = path, ascii = NA, version = version)
  )
  if (!file.exists(path)) saveRDS(d, path, version = version, compress = compress)
  # Only now, since looking at a vector changes how R saves it.
  lines <- vapply(kinds, function(k) paste(c(k, described(d[[k]])), collapse = "\t"), "")
  writeLines(lines, paste0(i, ".txt"))
}
