# Writes the made-up files in this folder: Rscript make.R, here, in a UTF-8 locale. Needs haven.
plain <- data.frame(
  y = c(1.5, -0.25, NA, 1 / 3),
  n = c(1L, NA, 3L, 4L),
  site = c("Zürich", "Oslo", NA, "Oslo")
)
write.csv(plain, "write_csv.csv")
write.csv2(plain, "write_csv2.csv", fileEncoding = "CP1252")
write.table(plain, "write_table.txt")
write.table(plain, "write_table.tsv", sep = "\t", quote = FALSE)
saveRDS(plain, "plain.rds")
saveRDS(plain, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(tibble::as_tibble(plain), "tibble_xz.rds", compress = "xz", version = 2)
helper <- function(x) x + 1
count <- 3
save(helper, plain, count, file = "workspace.rda", compress = "bzip2")
haven::write_dta(plain, "plain.dta")
haven::write_sav(plain, "plain.sav")
haven::write_sav(plain, "plain.zsav", compress = "zsav")
haven::write_xpt(plain, "plain.xpt", version = 5, name = "PLAIN")
haven::write_xpt(plain, "plain8.xpt", version = 8, name = "PLAIN")
suppressWarnings(haven::write_sas(plain, "plain.sas7bdat"))
system2("gzip", c("-nf", "plain.sas7bdat"))

other <- data.frame(z = c(7, 8))
save(plain, other, file = "two.rda")
saveRDS(list(first = plain, second = other), "list.rds")
saveRDS(cbind(a = 1:2, b = c(0.5, NA)), "matrix.rds")
saveRDS(1:3, "vector.rds")
saveRDS(data.frame(a = 1, a = 2, b = 3, check.names = FALSE), "twice.rds")
haven::write_xpt(other, "other.xpt", version = 5, name = "OTHER")

rich <- data.frame(
  dose = factor(c("high", NA, "low", "low"), c("low", "unused", "high"), ordered = TRUE),
  region = c("NA", "EU", NA, "EU"),
  alive = c(TRUE, FALSE, NA, TRUE),
  day = as.Date(c("2024-02-29", NA, "1969-12-31", "2000-01-01")),
  latin = iconv(c("é", "a", "b", "c"), "UTF-8", "latin1"),
  row.names = c("p", "q", "r", "s")
)
rich$id <- 1:4
rich$code <- as.character(c(1, NA, 2.5, 10))
rich$age <- scale(c(30, 40, 50, 60))
rich$pair <- cbind(lo = 1:4, hi = 5:8)
rich$visits <- list(1, 1:2, NULL, 3)
saveRDS(rich, "rich.rds")

labelled <- data.frame(
  arm = haven::labelled(c(1, 0, 1, 0), c(Placebo = 0, Drug = 1)),
  pain = haven::labelled(c(0, 4, 10, 7), c(none = 0, worst = 10)),
  age = haven::labelled(c(40, 99, 50, 60), c(Refused = 99))
)
stata <- labelled
stata$bmi <- c(20, haven::tagged_na("a"), 25, 30)
haven::write_dta(stata, "labelled.dta")
labelled$bmi <- haven::labelled_spss(c(20, -9, 25, 30), c(Lost = -9), na_values = -9)
haven::write_sav(labelled, "labelled.sav")
saveRDS(labelled, "labelled.rds")

declared <- data.frame(
  smoker = haven::labelled_spss(c("Y", "X", "N", ""), c(Yes = "Y", No = "N"), na_values = "X"),
  visits = haven::labelled_spss(c(2L, 97L, 99L, 5L), na_range = c(97, Inf))
)
haven::write_sav(declared, "declared.sav")
saveRDS(declared, "declared.rds")
