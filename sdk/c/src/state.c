// Durable state behind a write-back cache.
//
// The cache may outlast a call, because the host replaces an instance whenever it drops that
// instance's writes.
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "abi.h"

enum { CACHE_BYTES = 8 << 20, ENTRY_OVERHEAD = 96, BUCKETS = 1 << 16 };

typedef struct entry {
    struct entry *next_in_bucket, *next_dirty;
    bool is_dirty;
    // Both are on the heap. The value is absent if the key has none.
    ny_str key, value;
} entry;

// What a key held before the running handler changed it.
typedef struct change {
    struct change *earlier;
    entry *changed;
    ny_str before;
} change;

static entry *buckets[BUCKETS], *dirty;
static change *changes;
static size_t cache_bytes;

static void discard(ny_str text) { free((void *)text.ptr); }

// FNV-1a.
static entry **bucket_of(ny_str key) {
    uint32_t hash = 2166136261u;
    for (size_t at = 0; at < key.len; at++) hash = (hash ^ (unsigned char)key.ptr[at]) * 16777619u;
    return &buckets[(hash ^ hash >> 16) % BUCKETS];
}

static entry *load(ny_str key) {
    key = nyi_utf8(key);
    entry **bucket = bucket_of(key);
    for (entry *cached = *bucket; cached; cached = cached->next_in_bucket) {
        if (nyi_same(cached->key, key)) return cached;
    }
    abi_option stored;
    abi_state_get(ABI_FLAT(key), &stored);
    entry *loaded = nyi_resize(NULL, sizeof(entry));
    *loaded = (entry){.next_in_bucket = *bucket, .key = nyi_heap_copy(key)};
    if (stored.is_some) loaded->value = nyi_heap_copy(stored.text);
    cache_bytes += ENTRY_OVERHEAD + key.len + loaded->value.len;
    *bucket = loaded;
    return loaded;
}

// Takes over `value`, and hands back the one that was there.
static ny_str replace(entry *cached, ny_str value) {
    ny_str before = cached->value;
    cached->value = value;
    cache_bytes = cache_bytes + value.len - before.len;
    if (!cached->is_dirty) {
        cached->is_dirty = true;
        cached->next_dirty = dirty;
        dirty = cached;
    }
    return before;
}

static void store(entry *cached, ny_str value) {
    change *latest = ny_scratch(sizeof(change));
    *latest = (change){changes, cached, replace(cached, nyi_heap_copy(value))};
    changes = latest;
}

ny_str ny_state_get(ny_str key) { return nyi_copy(load(key)->value); }

void ny_state_set(ny_str key, ny_str json) { store(load(key), nyi_checked_json(json, "a value for state")); }

void ny_state_delete(ny_str key) { store(load(key), (ny_str){0}); }

long long ny_state_add(ny_str key, long long amount) {
    entry *cached = load(key);
    long long sum = 0;
    if (cached->value.ptr && !ny_integer(cached->value, &sum)) {
        ny_reject("state key %s does not hold a whole number", ny_quote(key));
        return 0;
    }
    if (__builtin_add_overflow(sum, amount, &sum)) sum = amount < 0 ? LLONG_MIN : LLONG_MAX;
    store(cached, ny_format("%lld", sum));
    return sum;
}

void nyi_state_flush(void) {
    for (; dirty; dirty = dirty->next_dirty) {
        dirty->is_dirty = false;
        if (dirty->value.ptr) {
            abi_state_set(ABI_FLAT(dirty->key), ABI_FLAT(dirty->value));
        } else {
            abi_state_delete(ABI_FLAT(dirty->key));
        }
    }
}

static void empty_cache(void) {
    nyi_state_flush();
    for (size_t i = 0; i < BUCKETS; i++) {
        while (buckets[i]) {
            entry *cached = buckets[i];
            buckets[i] = cached->next_in_bucket;
            discard(cached->key);
            discard(cached->value);
            free(cached);
        }
    }
    cache_bytes = 0;
}

void nyi_state_settle(bool keep) {
    for (; changes; changes = changes->earlier) {
        discard(keep ? changes->before : replace(changes->changed, changes->before));
    }
    if (cache_bytes > CACHE_BYTES) empty_cache();
}
