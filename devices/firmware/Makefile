BUILD ?= build
PORT ?= /dev/ttyACM0
FLASH_BAUD ?= 115200

WARNINGS := -Wall -Wextra -Wshadow -Werror
SIMAVR_CFLAGS ?= -isystem /usr/include/simavr
SIMAVR_LIBS ?= -lsimavr -lelf

.PHONY: firmware harness flash clean

firmware: $(BUILD)/generator.hex
harness: $(BUILD)/harness $(BUILD)/generator.elf

flash: $(BUILD)/generator.hex
	avrdude -p atmega328p -c arduino -P $(PORT) -b $(FLASH_BAUD) -U flash:w:$<:i

clean:
	rm -f $(BUILD)/generator.elf $(BUILD)/generator.hex $(BUILD)/harness

$(BUILD)/generator.elf: $(wildcard *.c *.h) Makefile
	mkdir -p $(BUILD)
	avr-gcc -mmcu=atmega328p -std=gnu11 -O2 -flto $(WARNINGS) -o $@ $(filter %.c,$^) -lm

$(BUILD)/generator.hex: $(BUILD)/generator.elf
	avr-objcopy -O ihex -j .text -j .data $< $@
	avr-size $<

$(BUILD)/harness: $(wildcard harness/*.c harness/*.h) Makefile
	mkdir -p $(BUILD)
	$(CC) -std=gnu2x -O2 $(WARNINGS) $(SIMAVR_CFLAGS) -o $@ $(filter %.c,$^) $(SIMAVR_LIBS)
