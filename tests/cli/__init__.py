import io

import pandas as pd


def table(text):
    return pd.read_csv(io.StringIO(text), converters={"gene": str})
