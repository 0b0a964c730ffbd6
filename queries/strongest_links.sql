-- The strongest links of one run, which --run selects.
-- $count = 10: how many links
SELECT source, target, weight, count
FROM edges
ORDER BY weight DESC, source, target
LIMIT $count;
