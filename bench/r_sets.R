# Writes the nine small sets of the suite `glmnet` as CSV files whose last column is y: Rscript r_sets.R FOLDER
# It needs the packages caret, kernlab, mlbench and pls.
folder <- commandArgs(TRUE)[1]
dir.create(folder, showWarnings = FALSE)
write_set <- function(name, X, y) {
  table <- cbind(data.matrix(X), as.numeric(y))
  write.table(table, file.path(folder, paste0(name, ".csv")), sep = ",", row.names = FALSE, col.names = FALSE)
}

data(BloodBrain, cox2, dhfr, mdrr, tecator, package = "caret")
data(musk, spam, package = "kernlab")
data(Sonar, package = "mlbench")
data(gasoline, package = "pls")
write_set("bloodbrain", bbbDescr, logBBB)
write_set("cox2", cox2Descr, log(cox2IC50))
write_set("dhfr", dhfr[, -1], dhfr$Y)
write_set("mdrr", mdrrDescr, mdrrClass)
write_set("tecator", absorp, endpoints[, 2])
write_set("musk", musk[, -ncol(musk)], musk$Class)
write_set("spam", spam[, -ncol(spam)], spam$type)
write_set("sonar", Sonar[, -ncol(Sonar)], Sonar$Class)
write_set("gasoline", unclass(gasoline$NIR), gasoline$octane)
