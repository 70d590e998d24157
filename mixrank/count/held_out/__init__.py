# MOVED mixrank.count.bounds
