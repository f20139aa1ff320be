"""The paper's programs in GEKKO. Users reach them as `evlab.programs`."""
