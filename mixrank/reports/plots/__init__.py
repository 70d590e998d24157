# MOVED mixrank.reports.figures
