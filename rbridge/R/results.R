# Results are a list of tables. A fit also keeps the files from which Python can rebuild it.

as_results <- function(reply) {
  value <- reply$value
  saved <- if (length(value$saved)) lapply(value$saved, jsonlite::base64_dec)
  new_results(lapply(value$tables, decode_frame), value$command, value$analysis, reply$notes, saved)
}

new_results <- function(tables, command, analysis, notes, saved) {
  pairs <- endsWith(names(tables), "_vcov")
  tables[pairs] <- lapply(tables[pairs], covariance_matrices)
  structure(
    c(tables, list(notes = notes)),
    command = command, analysis = analysis, saved = saved,
    class = c(if (all(c("models", "beta", "real") %in% names(tables))) "cmr_fit", "cmr_results")
  )
}

covariance_matrices <- function(pairs) {
  lapply(split(seq_len(nrow(pairs)), factor(pairs$model, unique(pairs$model))), function(rows) {
    labels <- unique(pairs$row[rows])
    values <- matrix(NA_real_, length(labels), length(labels), dimnames = list(labels, labels))
    values[cbind(match(pairs$row[rows], labels), match(pairs$col[rows], labels))] <- pairs$value[rows]
    values
  })
}

cmr_read_results <- function(dir) {
  manifest <- read_manifest(dir)
  tables <- lapply(manifest$tables, read_result_table, dir)
  notes <- note_table(lapply(manifest$notes, `[`, c("level", "text")))
  results <- new_results(tables, manifest$command, manifest$analysis, notes, read_saved(manifest, dir))
  announce(notes[notes$level == "warning", ])
  results
}

read_manifest <- function(dir) {
  if (!is_text(dir) || !file.exists(file.path(dir, "manifest.json"))) {
    refuse(dir[1], ": not a result folder, as it has no manifest.json. Name a folder written with -o.")
  }
  path <- file.path(dir, "manifest.json")
  manifest <- unless_damaged(path, read_json_file(path))
  if (!is.list(manifest) || !identical(manifest[["format"]], "cmrcore-results")) {
    refuse(path, ": not the manifest of a cmrcore result folder.")
  }
  if (!identical(manifest$format_version, 1L)) {
    refuse(path, ": format version ", manifest$format_version, " is not one that this release reads. Upgrade it.")
  }
  files <- unlist(c(lapply(manifest$tables, `[[`, "files"), manifest$data, manifest$design_tables))
  unless_damaged(path, if (!all(grepl("^(inputs/)?\\w[[:alnum:]_.-]*$", files))) stop("it names files elsewhere"))
  manifest
}

read_result_table <- function(entry, dir) {
  files <- unlist(entry$files)
  readable <- c(if (!is.null(parquet_reader())) files[endsWith(files, ".parquet")], files[endsWith(files, ".json")])
  if (!length(readable)) {
    refuse(
      file.path(dir, files[1]), ": R cannot read this table. Write the results with --format json",
      if (any(endsWith(files, ".parquet"))) ", or run install.packages(\"nanoparquet\")", "."
    )
  }
  path <- file.path(dir, readable[1])
  unless_damaged(path, {
    read_column <- if (endsWith(path, ".json")) json_columns(path) else parquet_columns(path)
    modes <- c(float64 = "double", int32 = "integer", bool = "logical", string = "character")
    table <- Map(function(name, type) as.vector(read_column(name), modes[[type]]), names(entry$columns), entry$columns)
    if (any(lengths(table) != entry$rows)) stop("it should have ", entry$rows, " rows in each column")
    list2DF(table)
  })
}

parquet_reader <- function() {
  if (requireNamespace("nanoparquet", quietly = TRUE)) return(nanoparquet::read_parquet)
  if (requireNamespace("arrow", quietly = TRUE)) arrow::read_parquet
}

parquet_columns <- function(path) {
  table <- parquet_reader()(path)
  function(name) table[[name]]
}

# Not simplified by jsonlite, which would take the label "NA" for a missing value.
json_columns <- function(path) {
  rows <- read_json_file(path)
  function(name) {
    cells <- lapply(rows, `[[`, name)
    cells[lengths(cells) == 0] <- NA
    unlist(cells)
  }
}

read_json_file <- function(path) {
  text <- rawToChar(read_bytes(path))
  Encoding(text) <- "UTF-8"
  jsonlite::parse_json(text)
}

read_bytes <- function(path) readBin(path, "raw", file.size(path))

read_saved <- function(manifest, dir) {
  inputs <- unlist(c(manifest$data, manifest$design_tables), use.names = FALSE)
  if (!length(inputs) || !all(file.exists(file.path(dir, inputs)))) return(NULL)
  tables <- unlist(lapply(manifest$tables[c("models", "beta", "real", "derived")], `[[`, "files"), use.names = FALSE)
  files <- c("manifest.json", inputs, tables[file.exists(file.path(dir, tables))])
  stats::setNames(lapply(file.path(dir, files), read_bytes), files)
}

unless_damaged <- function(path, code) {
  if (!file.exists(path)) refuse(path, ": this file of the results is missing. Run the analysis again.")
  tryCatch(code, error = function(error) {
    reason <- sub("\n.*", "", conditionMessage(error))
    refuse(path, ": the file is damaged or was edited (", reason, "). Run the analysis again.")
  })
}
