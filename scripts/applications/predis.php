<?php
// Predis: pipelines, optimistic transactions, scripts, iterators, pub/sub and sessions.

// This Predis predates PHP 8.1's return types, and says so on every load.
error_reporting(E_ALL & ~E_DEPRECATED);
require 'Predis/autoload.php';

function expect(mixed $expected, mixed $actual): void
{
    if ($expected !== $actual) {
        throw new Exception('expected ' . json_encode($expected) . ', got ' . json_encode($actual));
    }
}

$url = "tcp://127.0.0.1:$argv[1]?database=1";
[$redis, $other] = [new Predis\Client($url), new Predis\Client($url)];

$counts = $redis->pipeline(function ($pipeline) {
    foreach (range(1, 300) as $number) {
        $pipeline->incrby("item:$number", $number);
    }
});
expect(range(1, 300), $counts);
$scanned = iterator_to_array(new Predis\Collection\Iterator\Keyspace($redis, 'item:*'));
expect(300, count(array_unique($scanned)));
expect('300', $redis->info('keyspace')['Keyspace']['db1']['keys']);

$redis->zadd('rank', ['a' => 1.5, 'b' => 20]);
expect(['a' => '1.5', 'b' => '20'], $redis->zrange('rank', 0, -1, ['withscores' => true]));
expect(['item:7', '7'], $redis->eval("return {KEYS[1], redis.call('GET', KEYS[1])}", 1, 'item:7'));

$tries = 0;
$options = ['cas' => true, 'watch' => 'balance', 'retry' => 1];
$redis->transaction($options, function ($transaction) use ($other, &$tries) {
    $balance = (int) $transaction->get('balance');
    if (++$tries === 1) {
        $other->set('balance', 100);
    }
    $transaction->multi();
    $transaction->set('balance', $balance + 1);
});
expect([2, '101'], [$tries, $redis->get('balance')]);

$sessions = new Predis\Session\Handler($redis, ['gc_maxlifetime' => 600]);
$sessions->write('session', 'user|i:7;');
expect(['user|i:7;', true], [$sessions->read('session'), $redis->ttl('session') > 0]);

$subscriber = $redis->pubSubLoop(['subscribe' => 'news']);
expect('subscribe', $subscriber->current()->kind);
expect(1, $other->publish('news', 'hello'));
expect('hello', $subscriber->current()->payload);
