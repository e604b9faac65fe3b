# Builds the library and darc-decode for this computer.
BUILD ?= build
CFLAGS ?= -O2
FLAGS := -std=c99 -Wall -Wextra -Wconversion -Wshadow -Wpedantic -Isrc
POSIX := -D_POSIX_C_SOURCE=200809L

SOURCES := $(wildcard src/*.c)
HEADERS := $(wildcard src/*.h)

# `make AES=libcrypto` passes over an installed Mbed TLS.
ifndef AES
AES := $(shell $(CC) $(CPPFLAGS) -Isrc -fsyntax-only filter/aes_mbedtls.c 2>/dev/null \
	&& echo mbedtls || echo libcrypto)
endif
LIBS_mbedtls := -lmbedcrypto
LIBS_libcrypto := -ldl

.PHONY: all lint clean

all: $(BUILD)/libdarc_caster.a $(BUILD)/darc-decode
ifeq ($(AES),libcrypto)
	@echo "Mbed TLS is left out. darc-decode's --key uses OpenSSL's libcrypto, if that is installed."
endif

$(BUILD)/%.o: src/%.c $(HEADERS)
	@mkdir -p $(BUILD)
	$(CC) $(FLAGS) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

$(BUILD)/libdarc_caster.a: $(SOURCES:src/%.c=$(BUILD)/%.o)
	$(AR) rcs $@ $^

$(BUILD)/aes-$(AES): | $(BUILD)/libdarc_caster.a
	@rm -f $(BUILD)/aes-* && touch $@

$(BUILD)/darc-decode: filter/darc_decode.c filter/aes_$(AES).c $(BUILD)/libdarc_caster.a $(BUILD)/aes-$(AES)
	$(CC) $(FLAGS) $(POSIX) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.c %.a,$^) $(LIBS_$(AES))

ifeq ($(CI)$(shell command -v clang-tidy),)
lint:
	@echo "clang-tidy is missing, so the C code is not checked."
else
LINTED := $(sort $(SOURCES) filter/darc_decode.c filter/aes_libcrypto.c filter/aes_$(AES).c)
lint: $(LINTED:%=$(BUILD)/lint/%)
endif

$(BUILD)/lint/%: % $(HEADERS) .clang-tidy
	clang-tidy --quiet $< -- $(FLAGS) $(POSIX) -fno-caret-diagnostics
	@mkdir -p $(@D) && touch $@

clean:
	rm -rf $(BUILD)
