-- The cells that the most links lead to, in the run that --run selects.
-- $count = 10: how many cells
SELECT nodes.* EXCLUDE (run_id), links_in
FROM nodes JOIN (SELECT target AS cell, count(*) AS links_in FROM edges GROUP BY target) USING (cell)
ORDER BY links_in DESC, cell
LIMIT $count;
