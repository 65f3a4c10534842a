"""Find the columns that say when and whose each row is, and read them."""
