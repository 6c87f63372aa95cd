# Writes the files beside it: Rscript write.R
labelled <- function(x, labels, ..., class = NULL) {
  structure(x, labels = labels, ..., class = c(class, "haven_labelled", "vctrs_vctr", typeof(x)))
}
as_bits <- function(low, high) readBin(writeBin(c(rbind(low, high)), raw()), "double", length(low))

survey <- data.frame(
  y = c(1.5, 2, NA, 4), count = c(1L, NA, 3L, 4L), poor = c(TRUE, FALSE, NA, TRUE),
  soil = factor(c("sand", "None", NA, "NA"), c("sand", "None", "NA", "unused")),
  dose = factor(c(10, 20, 10, 20)), name = c("Île", "NA", NA, "null"),
  code = c(1e5, 100001, 2e5, 1e5), id = 1:4, text = as.character(1:4),
  day = as.Date("2020-01-01") + c(0, 0, 1, NA)
)
survey$scaled <- scale(1:4, scale = FALSE)
survey$shape <- list(1, 1:2, "a", NULL)
survey$long <- structure(as_bits(c(1L, 2L, 0L, 1L), c(2097152L, 2097152L, NA, 2097152L)),
                         class = "integer64")
columns <- c(survey, list(
  town = labelled(c(1, 2, 3, 1), c(Ash = 1, Ash = 2, Elm = 3)),
  pay = labelled(c(0, 5, 99, -2), c(Nothing = 0), na_values = 99, na_range = c(-9, -1),
                 class = "haven_labelled_spss")
))
survey <- structure(columns, class = c("tbl_df", "tbl", "data.frame"), row.names = 1:4)

census <- data.frame(code = c(1e5, 2e5), size = c(7, 9))
copy <- census
model <- lm(size ~ 1, census)
helper <- function(x) x + 1
saveRDS(survey, "survey.rds")
saveRDS(survey, "old.rds", version = 2, compress = "bzip2")
save(survey, census, copy, model, helper, file = "workspace.RData", compress = "xz")
save(survey, file = "survey.rda", compress = FALSE)
saveRDS(1:3, "vector.rds")
