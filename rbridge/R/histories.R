# Histories are a data frame, whose attribute `layout` holds the times and the groups.

as_histories <- function(reply) with_layout(decode_frame(reply$value$frame), reply$value$layout)

with_layout <- function(frame, layout) {
  if (!is.data.frame(frame)) return(frame)
  structure(frame, layout = layout, class = union("cmr_histories", class(frame)))
}

# The methods for data frames would drop the layout, and unequal intervals with it.
`[.cmr_histories` <- function(x, ...) with_layout(NextMethod(), attr(x, "layout"))

cbind.cmr_histories <- function(..., deparse.level = 1) {
  with_layout(cbind.data.frame(...), attr(Find(function(part) inherits(part, "cmr_histories"), list(...)), "layout"))
}

merge.cmr_histories <- function(x, y, ...) with_layout(NextMethod(), attr(x, "layout"))

transform.cmr_histories <- function(`_data`, ...) with_layout(NextMethod(), attr(`_data`, "layout"))
