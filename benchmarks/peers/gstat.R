# gstat's sequential Gaussian simulation: one path and one set of weights for all realizations.
# Usage: Rscript gstat.R SAMPLES REALIZATIONS SHAPE SPACING AZIMUTH NUGGET SILL,RANGES...
# Lists are separated by commas, and mean what they mean in benchmarks/cases.py.
suppressMessages({library(sp); library(gstat)})
args <- commandArgs(trailingOnly = TRUE)
samples <- read.csv(args[1])
numbers <- lapply(strsplit(args[-1], ","), as.numeric)
realizations <- numbers[[1]]
shape <- numbers[[2]]
spacing <- numbers[[3]]

model <- vgm(numbers[[5]], "Nug", 0)
for (structure in numbers[-(1:5)]) {
  ranges <- structure[-1]
  azimuth <- numbers[[4]]
  if (ranges[2] > ranges[1]) {  # gstat wants the longest range first
    ranges[1:2] <- ranges[2:1]
    azimuth <- azimuth + 90
  }
  angles <- if (length(shape) == 2) azimuth else c(azimuth, 0, 0)
  model <- vgm(structure[1], "Sph", ranges[1], anis = c(angles, ranges[-1] / ranges[1]), add.to = model)
}
axes <- c("x", "y", "z")[seq_along(shape)]
grid <- expand.grid(setNames(Map(function(n, d) (seq_len(n) - 0.5) * d, shape, spacing), axes))
coordinates(grid) <- axes
coordinates(samples) <- axes

set.seed(1)
time <- system.time(
  result <- krige(v ~ 1, samples, grid, model, beta = 0, nmax = 40, nsim = realizations, debug.level = 0))

first <- result@data[[1]]
cells <- pmin(floor(t(coordinates(samples)) / spacing), shape - 1)
nearest <- 1 + colSums(cells * cumprod(c(1, head(shape, -1))))
cat(sprintf(
  '{"version": "%s", "realizations": %d, "seconds": %f, "variance": %f, "variogram": %f, "correlation": %f}\n',
  packageDescription("gstat")$Version, realizations, time[["user.self"]] + time[["sys.self"]],
  var(first), mean(diff(matrix(first, shape[1]))^2) / 2, cor(first[nearest], samples$v)))
