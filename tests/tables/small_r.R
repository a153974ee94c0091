# Makes small.rds and small.rda.
suppressMessages(library(haven))
d <- data.frame(name = c("Évora", "NA", NA, "007", iconv("São", "UTF-8", "latin1")), count = 5:1,
  kind = factor(c("b", "a", NA, "b", "a"), levels = c("b", "a", "unused")), yes = c(TRUE, FALSE, NA, TRUE, TRUE),
  day = as.Date("2020-01-31") + c(0, 1, NA, 3, 4), time = as.POSIXct("2020-01-31 23:30", tz = "America/Bogota") + 0:4,
  text = as.character(c(1L, NA, 100000L, 4L, 5L)), real = as.character(c(1.5, NA, 1/3, 1e5, 123456.7)))
d$sex <- labelled(c(1, 2, tagged_na("a"), 2, 1), c(Mujer = 1, `Varón` = 2, Refused = tagged_na("a")), label = "Sexo")
d$income <- labelled_spss(c(10L, 98L, 99L, -1L, NA), c(Refused = 98L), na_values = -1L, na_range = 98:99)
d$long <- structure(c(readBin(as.raw(c(1, 0, 0, 0, 0, 0, 0, 16)), "double"), -0, 0, 0, 0), class = "integer64")
d$matrix <- matrix(1:10, 5); d$list <- as.list(1:5)
saveRDS(d, "small.rds")
other <- data.frame(x = c(1.5, 2)); note <- "text"; save(d, other, note, file = "small.rda", compress = "xz")
