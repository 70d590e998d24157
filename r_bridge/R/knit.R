# In a knitr document a report is set as tables, in the document's own markup.

#' @exportS3Method knitr::knit_print
knit_print.summary.mixrank <- function(x, ...) { # nolint: object_name.
  markup <- knit_markup()
  if (is.null(markup)) {
    return(knitr::normal_print(x))
  }
  text <- format(x, markup)
  if (knits("markdown")) {
    # Outside a raw block, Pandoc would read the users' names as Markdown.
    longest <- max(attr(gregexpr("`+", text)[[1L]], "match.length"), 2L)
    fence <- strrep("`", longest + 1L)
    text <- paste0("\n", fence, "{=", markup, "}\n", text, "\n", fence, "\n")
  }
  knitr::asis_output(text)
}

knit_markup <- function() {
  if (knits("markdown") && is.null(knitr::pandoc_to())) {
    NULL
  } else if (knitr::is_latex_output()) {
    "latex"
  } else if (knits("html") || knitr::is_html_output(excludes = c("markdown", "gfm"))) {
    "html"
  }
}

knits <- function(format) identical(knitr::opts_knit$get("out.format"), format)
