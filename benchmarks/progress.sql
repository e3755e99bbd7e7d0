-- Each new best point of a folder's only run, with the full calls and the cost that it took.
SELECT count(*) FILTER (c.fidelity = 1) AS full_calls, round(sum(c.cost)) AS cost, e.y.objective
FROM evaluations e JOIN sub_evaluations c ON c.step <= e.step
WHERE e.outcome = 'improved'
GROUP BY ALL ORDER BY full_calls
