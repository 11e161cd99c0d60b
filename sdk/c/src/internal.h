// What the SDK's files share. Plugins include only nodeyard.h.
#ifndef NODEYARD_INTERNAL_H
#define NODEYARD_INTERNAL_H

#include <stdarg.h>

#include "nodeyard.h"

#define NYI_LITERAL(text) ((ny_str){text, sizeof(text) - 1})

// memory.c

typedef struct {
    struct nyi_chunk *chunk;
    size_t used;
} nyi_mark;

nyi_mark nyi_scratch_mark(void);
// Frees the scratch memory that was given out since the mark.
void nyi_scratch_release(nyi_mark mark);
// realloc that never returns NULL.
void *nyi_resize(void *block, size_t size);
// Both copies end in NUL, and an absent text stays absent. The second is for free().
ny_str nyi_copy(ny_str text);
ny_str nyi_heap_copy(ny_str text);

// text.c

ny_str nyi_vformat(const char *format, va_list values);
bool nyi_same(ny_str one, ny_str other);
// The text itself if it is UTF-8, or else a repaired copy. The host traps on any other string.
ny_str nyi_utf8(ny_str text);
ny_str nyi_quote(ny_str text);
// The content of a JSON string, given without its quotes.
ny_str nyi_unescape(ny_str content);
// Whether such content has the escape of half a surrogate pair, which is valid JSON but no text.
bool nyi_has_half_pair(ny_str content);
// The first of either byte, or else `end`.
const char *nyi_find(const char *at, const char *end, char one, char other);

// json.c

const char *nyi_skip_space(const char *at, const char *end);
// The first value after `start`, without white space around it.
ny_str nyi_value_at(const char *start, const char *end);
// The content of a JSON string, which need not end in NUL. With half a surrogate pair the first
// gives an absent text, and the second leaves the escapes as written.
ny_str nyi_content(ny_str string);
ny_str nyi_content_or_escapes(ny_str string);

// imports.c

// What the host said of the order of one call's messages does not hold for the next call.
void nyi_forget_order(void);

// validate.c

// The JSON on one line and as UTF-8. If it is not JSON, fails the handler and gives `null`.
ny_str nyi_checked_json(ny_str json, const char *what);

// state.c

// Ends a handler: its changes are kept or taken back.
void nyi_state_settle(bool keep);
void nyi_state_flush(void);

// handler.c

typedef struct {
    ny_str code, message;
} nyi_failure;

typedef enum {
    NYI_DONE,
    // The handler failed, and nothing that it did remains.
    NYI_REJECTED,
    // The same, but with the code `retry_later`: the message is not to blame.
    NYI_WAITING,
    // The host refused one of its effects, perhaps after taking others: the call must fail.
    NYI_BROKEN,
} nyi_outcome;

// Held back until the handler has succeeded. Each kind uses the fields it needs.
typedef struct nyi_effect {
    void (*apply)(const struct nyi_effect *effect);
    ny_str name, data;
    const ny_str *tags;
    size_t tag_count;
    uint64_t delay_ms;
    struct nyi_effect *next;
} nyi_effect;

// These two go around each handler. `source` is the message being handled, or NULL.
void nyi_begin(const ny_message *source);
nyi_outcome nyi_end(void);
nyi_failure nyi_last_failure(void);
// The wait that the last handler asked for, or 0.
uint64_t nyi_retry_delay_ms(void);
void nyi_defer(nyi_effect effect);
// A draft as a packed line, with its `\n`.
ny_str nyi_pack(ny_draft draft);
// All that was emitted since this was last called. It lasts until the next emit.
ny_str nyi_take_output(void);

// Written by build.py.

typedef struct {
    ny_str name, tsl;
} nyi_topology;

extern const nyi_topology nyi_topologies[];
extern const size_t nyi_topology_count;

#endif
