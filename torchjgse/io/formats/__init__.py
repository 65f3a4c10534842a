"""Turn a file, an archive, a folder or a frame into one `Table` of cells."""
