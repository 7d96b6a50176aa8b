"""Who benefits, and who should get the therapy next. It sees draws and sizes, never a cluster."""
