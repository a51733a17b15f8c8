"""Reading data files as people save them, and writing tables safely.

reading.py holds `read_data`, which picks a reader by the kind of file:

    compressed.py     gzip, bzip2, xz and zip
    delimited.py      text, with separators.py to find the separator and splitting.py to cut rows
    bulk_rows.py      the middle of a long text, cut by Arrow
    workbooks.py      Excel and OpenDocument
    binary.py         Parquet, SPSS, Stata and SAS
    r_files.py        .rds and .rda
    sheets.py         choosing one of a file's tables
    overrides.py      the options that replace a guess, such as `na_values` and `dtype`

SPSS, Stata, SAS and R files give a `StoredTable` of codes, which has yet to be decoded:

    codebook.py       that table, and what the file says about each column
    decoding.py       the frame that users get
    value_labels.py   labelled codes as categories
    dates.py          dates and times as each program counts them
    attributes.py     what the frame remembers in `attrs`
    session.py        what was read, for the writer's checks

Text files and workbooks give bare rows of cells, in which the table has yet to be found:

    layout.py         the table, without titles and notes
    header.py         the row of column names
    questions.py      a survey program's rows of question texts
    resemblance.py    whether a row looks like answers or like headings
    cells.py          `Reading`, the file with the user's options, and `Column`, its cells
    bulk_cells.py     such a column from Arrow's strings
    plain_cells.py    which of those are plainly numbers or text
    columns.py        a type for each column
    decimal_marks.py  which decimal mark a column has
    numerals.py       one number, as people write it

Writing:

    writing.py        `write_data`, and a table as CSV, TSV, Excel or Parquet
    workbook_writing.py  a value in a workbook's cell, for the banner tables too
    atomic.py         any file, whole or not at all

For SPSS and Stata, the frame becomes a `StoredTable` again:

    encoding.py       that table, with a warning for each loss
    tracing.py        the frame's rows in the file that it came from
    original_codes.py a column's codes and labels from that file, if they still hold
    plain_values.py   any other column as numbers or text
    missing_codes.py  between SPSS's missing codes and Stata's
    programs.py       each program's limits, and names that it accepts
    binary_writing.py the file, through pyreadstat
"""
