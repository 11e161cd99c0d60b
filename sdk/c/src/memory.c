// Scratch memory: a stack of chunks, cut back after each message and each call.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

enum { CHUNK_BYTES = 60 << 10, ALIGNMENT = 16 };

struct nyi_chunk {
    struct nyi_chunk *older;
    size_t size;
    _Alignas(ALIGNMENT) char bytes[];
};

static nyi_mark top;

static _Noreturn void out_of_memory(size_t size) {
    fprintf(stderr, "out of memory: %zu more bytes are needed\n", size);
    abort();
}

void *nyi_resize(void *block, size_t size) {
    void *resized = realloc(block, size);
    if (!resized) out_of_memory(size);
    return resized;
}

void *ny_scratch(size_t size) {
    if (size > SIZE_MAX / 2) out_of_memory(size);
    size = (size + ALIGNMENT - 1) & ~(size_t)(ALIGNMENT - 1);
    if (!top.chunk || size > top.chunk->size - top.used) {
        size_t room = size > CHUNK_BYTES ? size : CHUNK_BYTES;
        struct nyi_chunk *chunk = nyi_resize(NULL, sizeof(struct nyi_chunk) + room);
        chunk->older = top.chunk;
        chunk->size = room;
        top = (nyi_mark){chunk, 0};
    }
    top.used += size;
    return top.chunk->bytes + top.used - size;
}

nyi_mark nyi_scratch_mark(void) { return top; }

void nyi_scratch_release(nyi_mark mark) {
    while (top.chunk != mark.chunk) {
        struct nyi_chunk *older = top.chunk->older;
        free(top.chunk);
        top.chunk = older;
    }
    top.used = mark.used;
}

static ny_str copy_to(char *place, ny_str text) {
    memcpy(place, text.ptr, text.len);
    place[text.len] = '\0';
    return (ny_str){place, text.len};
}

ny_str nyi_copy(ny_str text) { return text.ptr ? copy_to(ny_scratch(text.len + 1), text) : text; }

ny_str nyi_heap_copy(ny_str text) { return text.ptr ? copy_to(nyi_resize(NULL, text.len + 1), text) : text; }

// The host puts arguments and the results of imports here, so none needs freeing.
__attribute__((export_name("cabi_realloc"))) void *cabi_realloc(const void *old, size_t old_size, size_t alignment,
                                                                size_t size) {
    (void)alignment;
    void *block = ny_scratch(size);
    if (old_size) memcpy(block, old, old_size < size ? old_size : size);
    return block;
}

void ny_put(ny_buffer *buffer, ny_str text) {
    size_t length = buffer->text.len;
    if (text.len >= buffer->capacity - length) {
        buffer->capacity = 2 * length + text.len + 128;
        buffer->text.ptr = cabi_realloc(buffer->text.ptr, length, 1, buffer->capacity);
    }
    copy_to((char *)buffer->text.ptr + length, text.ptr ? text : NYI_LITERAL(""));
    buffer->text.len += text.len;
}
