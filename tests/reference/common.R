# Shared by the scripts that make reference values. Run each of them from this folder.
save_reference <- function(values, path, packages) {
  versions <- lapply(setNames(nm = packages), function(name) as.character(packageVersion(name)))
  content <- c(list(versions = c(list(R = as.character(getRversion())), versions)), values)
  jsonlite::write_json(content, path, auto_unbox = TRUE, digits = NA, pretty = TRUE)
}

type_of <- function(values) {
  levels <- length(unique(na.omit(values)))
  if (levels == 2) "binary" else if (levels < 10) "ordinal" else "continuous"
}

# Each estimand from the two arms' probabilities of every level; ratios as logarithms.
contrasts_of <- function(control, treated) {
  if (length(control) > 2) return(c(concordance = sum(treated * (cumsum(control) - control / 2))))
  risks <- unname(c(control[2], treated[2]))
  c(risk_difference = diff(risks), risk_ratio = diff(log(risks)), odds_ratio = diff(qlogis(risks)))
}

effect_table <- function(estimates, std_errors) {
  Map(function(estimate, std_error) list(estimate = estimate, std_error = std_error), estimates, std_errors)
}
