# Rebuilds stpsa/io/life_tables/us_life_tables.csv from the NCHS tables in R's survival package, 3.5-3.
#
#   apt-get download r-cran-survival && dpkg -x r-cran-survival_3.5-3*.deb survival
#   Rscript scripts/build_life_tables.R survival/usr/lib/R/library/survival \
#     > stpsa/io/life_tables/us_life_tables.csv

package <- new.env()
invisible(lazyLoad(file.path(commandArgs(trailingOnly = TRUE)[1], "data", "Rdata"), package))
by_sex <- unclass(package$survexp.us) * 365.25 # The package holds hazards per day.
by_race <- unclass(package$survexp.usr) * 365.25
boys_per_girl <- 1.05

# The package fills some years by interpolation. A printed table is known by its round
# probabilities, of six decimals at most. The annual tables print none from age 100 on.
printed <- function(hazards) {
  millionths <- -expm1(-hazards[1:100]) * 1e6
  stopifnot(max(abs(millionths - round(millionths))) < 1e-3)
  hazards
}

tables <- list()
for (race in c("white", "black")) for (sex in c("female", "male")) {
  name <- function(year) paste("us", year, race, sex, sep = "-")
  for (year in c("1980", "1990", "2014")) {
    tables[[name(year)]] <- printed(by_race[, sex, race, year])
  }
  tables[[name(1986)]] <- 0.4 * tables[[name(1980)]] + 0.6 * tables[[name(1990)]]
}
female <- tables[["us-2014-female"]] <- printed(by_sex[, "female", "2014"])
male <- tables[["us-2014-male"]] <- printed(by_sex[, "male", "2014"])
survivors <- exp(-cumsum(c(0, female))) + boys_per_girl * exp(-cumsum(c(0, male)))
tables[["us-2014"]] <- -diff(log(survivors))

options(scipen = 20)
qx <- sapply(tables[sort(names(tables), method = "radix")], function(h) round(-expm1(-h), 9))
write.csv(cbind(age = seq_len(nrow(qx)) - 1, qx), stdout(), row.names = FALSE, quote = FALSE)
