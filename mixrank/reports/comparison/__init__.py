# MOVED mixrank.reports
