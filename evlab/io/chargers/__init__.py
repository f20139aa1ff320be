"""Lists of chargers: one reader, for which a public register is only a description of its headings."""
