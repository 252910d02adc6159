# R values to JSON and back, exactly. cli/cmrcli/bridge/values.py is the other half.

to_json <- function(request) {
  json <- jsonlite::toJSON(encode(request, NULL), auto_unbox = TRUE, json_verbatim = TRUE)
  charToRaw(enc2utf8(json))
}

# `place` names the argument, for a refusal.
encode <- function(value, place) {
  if (inherits(value, "cmr_fit")) return(list(`$saved` = saved_files(value)))
  if (is.data.frame(value)) return(list(`$frame` = encode_frame(value, place)))
  if (inherits(value, "formula")) return(list(`$formula` = expression_text(value)))
  if (is.call(value) || is.name(value)) return(expression_text(value))
  if (is.matrix(value)) return(lapply(unname(asplit(value, 1)), function(row) encode(as.list(row), place)))
  if (is.factor(value) || inherits(value, "Date")) value <- stats::setNames(as.character(value), names(value))
  if (is.atomic(value) && length(value) == 1 && is.null(names(value))) return(encode_scalar(value, place))
  if (!is.atomic(value) && !is.list(value)) refuse("`", place, "` cannot be a ", class(value)[1], ".")
  encode_list(without_nulls(as.list(value)), place)
}

encode_list <- function(values, place) {
  keys <- names(values)
  if (!length(keys) || !all(nzchar(keys))) {
    if (any(nzchar(keys))) refuse("in `", place, "`, name every element or none.")
    return(lapply(unname(values), encode, place))
  }
  if (anyDuplicated(keys)) refuse("`", keys[duplicated(keys)][1], "` is given twice.")
  stats::setNames(Map(encode, values, keys), utf8(keys, place))
}

encode_scalar <- function(value, place) {
  if (is.na(value)) refuse("`", place, "` has a missing value. Fill it in, or leave it out.")
  if (is.character(value)) return(utf8(as.vector(value), place))
  if (is.logical(value)) return(as.vector(value))
  # jsonlite would keep 15 digits at most.
  structure(sub("Inf", "Infinity", sprintf("%.17g", as.double(value))), class = "json")
}

expression_text <- function(expression) {
  written <- function(control) {
    paste(trimws(deparse(expression, width.cutoff = 500L, backtick = TRUE, control = control)), collapse = " ")
  }
  # 20.1 stays as typed, unless 15 digits would change some number.
  short <- written(NULL)
  exact <- written("digits17")
  same <- tryCatch(identical(str2lang(short), str2lang(exact)), error = function(error) FALSE)
  utf8(if (same) short else exact, "formula")
}

# In the C locale R would turn unmarked UTF-8 into escapes such as <c3>.
utf8 <- function(text, place) {
  foreign <- Encoding(text) == "unknown" & !is.na(text) & is.na(iconv(text, "", "UTF-8"))
  if (any(foreign)) Encoding(text)[foreign] <- "UTF-8"
  if (!all(validUTF8(text[Encoding(text) == "UTF-8"]))) {
    refuse("`", place, "` has text in an unknown encoding. Read it again with `fileEncoding`.")
  }
  enc2utf8(text)
}

encode_frame <- function(frame, place) {
  if (anyDuplicated(names(frame))) {
    refuse("two columns are called '", names(frame)[duplicated(names(frame))][1], "'. Rename one.")
  }
  # Dates make the occasions of a table of captures. Elsewhere they are numbers, as in model.matrix().
  captures <- identical(place, "data") && !"ch" %in% tolower(names(frame))
  dated <- vapply(frame, inherits, NA, c("Date", "POSIXt"))
  columns <- as.list(frame)
  columns[dated] <- lapply(columns[dated], if (captures) as.character else as.numeric)
  unname(Map(encode_column, columns, utf8(names(frame), "names")))
}

encode_column <- function(values, name) {
  if (inherits(values, "integer64")) values <- as.character(values)
  kind <- if (is.factor(values)) "factor" else typeof(values)
  if (NCOL(values) != 1 || !kind %in% c("double", "integer", "logical", "character", "factor")) {
    refuse("the column '", name, "' is not a plain vector of numbers or text. Drop it, or split it.")
  }
  if (!is.null(attr(values, "contrasts"))) {
    text <- "The contrasts of '%s' are not used: its first level is the reference. relevel() chooses another."
    announce(data.frame(level = "warning", text = sprintf(text, name)))
  }
  column <- list(name = name, kind = kind)
  if (kind %in% c("character", "factor")) {
    labels <- utf8(as.character(values), name)
    levels <- setdiff(if (kind == "factor") utf8(levels(values), name) else labels, NA)
    column$levels <- I(levels)
    values <- match(labels, levels)
  }
  bytes <- writeBin(if (kind == "double") as.double(values) else as.integer(values), raw(), endian = "little")
  c(column, data = jsonlite::base64_enc(bytes))
}

decode_frame <- function(columns) {
  list2DF(stats::setNames(lapply(columns, decode_column), vapply(columns, `[[`, "", "name")))
}

decode_column <- function(column) {
  bytes <- jsonlite::base64_dec(column$data)
  size <- if (column$kind == "double") 8 else 4
  values <- readBin(bytes, if (size == 8) "double" else "integer", length(bytes) / size, endian = "little")
  levels <- as.character(unlist(column$levels))
  switch(column$kind,
    logical = as.logical(values),
    character = levels[values],
    factor = structure(values, levels = levels, class = "factor"),
    values
  )
}

saved_files <- function(fit) {
  if (identical(attr(fit, "command"), "collect")) {
    refuse("these models differ in their family or its classes, so this works only on the fits that were collected.")
  }
  if (is.null(attr(fit, "saved"))) {
    refuse("this fit has no copy of its data: its result folder lacks `inputs`. Fit it again.")
  }
  lapply(attr(fit, "saved"), jsonlite::base64_enc)
}

without_nulls <- function(values) Filter(Negate(is.null), values)

is_text <- function(value) is.character(value) && length(value) == 1 && !is.na(value)

# Python does not know R's home folder.
expanded <- function(value) {
  if (is.character(value)) return(path.expand(value))
  if (identical(class(value), "list")) lapply(value, expanded) else value
}
