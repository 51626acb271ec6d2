"""The readers of files, DataFrames and AnnData. Each turns one source into `Counts`.

Start with `detect.py`, which picks the reader. There are two families.

Tables, whose layout has to be worked out from their headings and the options:

    text.py, workbook.py   from a text file or a sheet to rows of fields; `../annotations.py` uses these too
    table.py               from such rows, or a DataFrame, to blocks with headings and row labels
    layouts.py             which of the following layouts a table has
    cell_rows.py           a row for each cell, with pooling.py, which refuses rows that belong to several genes
    gene_rows.py           a row for each gene
    long.py                a row for each cell and gene
    histogram.py           a row for each copy number
    time_columns.py        a column for each time, with time_headings.py for headings such as "30min"

Matrices, which come with lists of genes and cells:

    hdf5.py                10x and loom files, with h5probe.py, which tries a file in a process of its own
    h5ad.py                AnnData
    market_folder.py       folders from sequencing tools, with market.py for the Matrix Market file itself
    entries.py             from a dense or sparse matrix to blocks of entries
    layers.py              from such entries to `Counts`, and the choice of layers

Both families use `headings.py` for what a heading means, `features.py` to tell genes from antibodies and the like,
and `unsupported.py` for advice on formats that are not read.

To add a format, yield its rows or its entries, pass them to `read_table` or `read_layer`, and recognise it in
`detect.py`. A reader may leave the rows of genes that `select` does not name empty, since `read_counts` drops them.
"""
