"""Files in and out."""

from evlab.io.tntp import read_tntp, read_tntp_flows
from evlab.io.writing import write_table

__all__ = ["read_tntp", "read_tntp_flows", "write_table"]
