"""Reading data files as people save them, and writing tables safely.

reading.py holds `read_data`. It applies the user's overrides.py, and picks a reader: delimited.py
for text (with bulk_rows.py for long files), workbooks.py, binary.py or r_files.py.

Text and workbooks give bare rows of cells. layout.py finds the table among them, and columns.py
gives each column a type. SPSS, Stata, SAS and R give a `StoredTable` of codes (codebook.py), which
decoding.py turns into a frame. That frame remembers its file through attributes.py.

writing.py holds `write_data`, and atomic.py writes any file whole or not at all. For SPSS and
Stata, encoding.py makes a `StoredTable` again, with the original codes of the rows that tracing.py
finds in the file, and binary_writing.py stores it.
"""
