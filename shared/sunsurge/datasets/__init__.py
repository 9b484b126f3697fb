"""One station's analysed days, from files, an archive or a pandas Series.

Commands and the public API all start from a `Dataset`, so they need not know its source.
"""
